_base_ = []  # MMEngine reads this line before any import, so `inherit` fills it in
from mmkmax.apis import apply_settings, inherit, use_dataset

inherit(_base_, "mmdet::mask_rcnn/mask-rcnn_r50_fpn_1x_coco.py")

data_root = "{{fileDirname}}/data"
classes = [
    dict(name="ball", isthing=True, id=4, color=(230, 60, 60)),
    dict(name="box", isthing=True, id=5, color=(250, 200, 30)),
    dict(name="star", isthing=True, id=6, color=(170, 70, 220)),
    dict(name="sky", isthing=False, id=1, color=(120, 175, 235)),
    dict(name="grass", isthing=False, id=2, color=(75, 140, 60)),
    dict(name="sand", isthing=False, id=3, color=(205, 180, 125)),
]
use_dataset(_base_, data_root, classes, train="train", val="val")

# For a height of 96 and a width of 128.
_base_.train_dataloader.dataset.pipeline[3].scale = (128, 96)
_base_.val_dataloader.dataset.pipeline[1].scale = (128, 96)
_base_.test_dataloader.dataset.pipeline[1].scale = (128, 96)

flips = ["horizontal", "vertical"]  # the images have no way up
apply_settings(globals())

_base_.default_hooks.checkpoint.save_best = "AP"  # keeps the best one
# Written by new-config, which replaces this file only while it is unedited: 4e1550dda990

_base_ = []  # MMEngine reads this line before any import, so `inherit` fills it in
from mmkmax.apis import apply_settings, inherit, use_dataset

inherit(_base_, "mmkmax::small/kmax-deeplab_mobilenet-v2_small.py")

data_root = "{{fileDirname}}/data"
classes = [
    dict(name="sky", isthing=False, id=1, color=(120, 175, 235)),
    dict(name="grass", isthing=False, id=2, color=(75, 140, 60)),
    dict(name="sand", isthing=False, id=3, color=(205, 180, 125)),
    dict(name="ball", isthing=True, id=4, color=(230, 60, 60)),
    dict(name="box", isthing=True, id=5, color=(250, 200, 30)),
    dict(name="star", isthing=True, id=6, color=(170, 70, 220)),
]
use_dataset(_base_, data_root, classes, train="train", val="val")

# the shape of the images (about 288×288), enlarged for small objects; a typical thing is then 17
# pixels across
size = (257, 257)  # height, width
zoom = 3  # as you asked
# the images have no way up; prediction averages over them, at four times the work
flips = ["horizontal", "vertical"]
transpose = 0.5  # with the flips, this gives quarter turns
copy_paste = 0.25
apply_settings(globals())

_base_.model.head.cluster_decoder.num_queries = 80  # an image has up to 71 segments
_base_.train_cfg.max_iters = 1600  # 3,200 passes over 2 image(s), 4 a step
_base_.train_cfg.val_interval = 200  # at each checkpoint
_base_.default_hooks.checkpoint.interval = 200  # an eighth of the run
_base_.param_scheduler.warmup = 80  # at most a twentieth of the run
_base_.default_hooks.checkpoint.save_best = "PQ"  # keeps the best one
_base_.train_dataloader.dataset.pipeline[3].brightness = 8
# Written by new-config, which replaces this file only while it is unedited: c175564da7af

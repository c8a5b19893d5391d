_base_ = []
from mmkmax.apis import apply_settings, inherit

inherit(_base_, "mmkmax::deeplab2/kmax-deeplab_r50_16xb4-150k_coco-1281x1281_tf.py")

size = (257, 385)
copy_paste = 0.5
apply_settings(globals())
_base_.test_dataloader.dataset.pipeline[1].size = (513, 769)

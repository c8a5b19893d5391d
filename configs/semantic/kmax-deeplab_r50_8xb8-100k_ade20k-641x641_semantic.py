# The panoptic recipe's network and schedule, in MMSegmentation, on semantic labels alone.
_base_ = "../kmax_deeplab/kmax-deeplab_r50_8xb8-100k_ade20k-641x641.py"

from mmkmax.configuration.semantic import make_semantic

make_semantic(
    _base_,
    num_classes=150,
    dataset=dict(type="ADE20KDataset"),
    train=dict(img_path="images/training", seg_map_path="annotations/training"),
    val=dict(img_path="images/validation", seg_map_path="annotations/validation"),
)

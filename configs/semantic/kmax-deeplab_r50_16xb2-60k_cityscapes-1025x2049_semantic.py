# The panoptic recipe's network and schedule, in MMSegmentation, on semantic labels alone.
_base_ = "../kmax_deeplab/kmax-deeplab_r50_16xb2-60k_cityscapes-1025x2049.py"

from mmkmax.configuration.semantic import make_semantic

make_semantic(
    _base_,
    num_classes=19,
    dataset=dict(type="CityscapesDataset"),
    train=dict(img_path="leftImg8bit/train", seg_map_path="gtFine/train"),
    val=dict(img_path="leftImg8bit/val", seg_map_path="gtFine/val"),
)

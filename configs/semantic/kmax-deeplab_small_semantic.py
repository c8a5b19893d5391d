# The small model on semantic labels alone. `new-config` points it at your data.
_base_ = "../small/kmax-deeplab_small.py"

from mmkmax.configuration.semantic import make_semantic

make_semantic(
    _base_,
    num_classes=171,
    dataset=dict(type="COCOStuffDataset"),
    train=dict(img_path="train2017", seg_map_path="annotations/train2017"),
    val=dict(img_path="val2017", seg_map_path="annotations/val2017"),
)

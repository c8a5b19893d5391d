# MaX-S starts from scratch here; its COCO config says how to pre-train it.
_base_ = "kmax-deeplab_r50_16xb2-60k_cityscapes-1025x2049.py"

model = dict(
    backbone=dict(_delete_=True, type="MaXS", stem_output=True),
    head=dict(in_channels=[128, 256, 512, 1024, 2048]),
)

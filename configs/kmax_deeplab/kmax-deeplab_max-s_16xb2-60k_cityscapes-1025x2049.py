_base_ = "kmax-deeplab_r50_16xb2-60k_cityscapes-1025x2049.py"

pretrained = "deeplab2://maxs_gelu_imagenet_22k_1k_224"
model = dict(
    backbone=dict(
        _delete_=True,
        type="MaXS",
        stem_output=True,
        init_cfg=dict(type="Pretrained", checkpoint=pretrained),
    ),
    head=dict(in_channels=[128, 256, 512, 1024, 2048]),
)

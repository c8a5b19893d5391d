_base_ = "kmax-deeplab_r50_16xb2-60k_cityscapes-1025x2049.py"

pretrained = "https://dl.fbaipublicfiles.com/convnext/convnext_tiny_22k_1k_384.pth"
model = dict(
    backbone=dict(
        _delete_=True,
        type="KMaXConvNeXt",
        arch="tiny",
        stem_output=True,
        drop_path_rate=0.2,
        init_cfg=dict(type="Pretrained", checkpoint=pretrained),
    ),
    head=dict(in_channels=[96, 96, 192, 384, 768]),
)

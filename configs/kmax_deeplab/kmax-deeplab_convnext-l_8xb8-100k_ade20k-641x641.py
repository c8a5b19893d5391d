_base_ = "kmax-deeplab_r50_8xb8-100k_ade20k-641x641.py"

pretrained = "https://dl.fbaipublicfiles.com/convnext/convnext_large_22k_1k_384.pth"
model = dict(
    backbone=dict(
        _delete_=True,
        type="KMaXConvNeXt",
        arch="large",
        drop_path_rate=0.7,
        init_cfg=dict(type="Pretrained", checkpoint=pretrained),
    ),
    head=dict(in_channels=[192, 384, 768, 1536]),
)

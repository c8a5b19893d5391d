# No published result: the authors did not report this backbone on ADE20K. Drop path is COCO's.
_base_ = "kmax-deeplab_r50_8xb8-100k_ade20k-641x641.py"

pretrained = "https://dl.fbaipublicfiles.com/convnext/convnext_tiny_22k_1k_384.pth"
model = dict(
    backbone=dict(
        _delete_=True,
        type="KMaXConvNeXt",
        arch="tiny",
        drop_path_rate=0.3,
        init_cfg=dict(type="Pretrained", checkpoint=pretrained),
    ),
    head=dict(in_channels=[96, 192, 384, 768]),
)

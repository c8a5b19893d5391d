_base_ = "kmax-deeplab_convnext-t_16xb4-150k_coco-1281x1281.py"

pretrained = "https://dl.fbaipublicfiles.com/convnext/convnext_small_22k_1k_384.pth"
model = dict(
    backbone=dict(arch="small", drop_path_rate=0.4, init_cfg=dict(checkpoint=pretrained)),
    head=dict(in_channels=[96, 192, 384, 768]),
)

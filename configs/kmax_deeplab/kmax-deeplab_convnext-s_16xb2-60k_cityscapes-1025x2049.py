_base_ = "kmax-deeplab_convnext-t_16xb2-60k_cityscapes-1025x2049.py"

pretrained = "https://dl.fbaipublicfiles.com/convnext/convnext_small_22k_1k_384.pth"
model = dict(
    backbone=dict(arch="small", drop_path_rate=0.3, init_cfg=dict(checkpoint=pretrained)),
    head=dict(in_channels=[96, 96, 192, 384, 768]),
)

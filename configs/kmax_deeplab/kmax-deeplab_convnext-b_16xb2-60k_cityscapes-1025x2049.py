_base_ = "kmax-deeplab_convnext-t_16xb2-60k_cityscapes-1025x2049.py"

pretrained = "https://dl.fbaipublicfiles.com/convnext/convnext_base_22k_1k_384.pth"
model = dict(
    backbone=dict(arch="base", drop_path_rate=0.4, init_cfg=dict(checkpoint=pretrained)),
    head=dict(in_channels=[128, 128, 256, 512, 1024]),
)

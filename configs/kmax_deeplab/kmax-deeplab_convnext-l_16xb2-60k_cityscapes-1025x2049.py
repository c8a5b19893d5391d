_base_ = "kmax-deeplab_convnext-t_16xb2-60k_cityscapes-1025x2049.py"

pretrained = "https://dl.fbaipublicfiles.com/convnext/convnext_large_22k_1k_384.pth"
model = dict(
    backbone=dict(arch="large", drop_path_rate=0.6, init_cfg=dict(checkpoint=pretrained)),
    head=dict(in_channels=[192, 192, 384, 768, 1536]),
)

_base_ = "kmax-deeplab_convnext-t_16xb4-150k_coco-1281x1281.py"

pretrained = "https://dl.fbaipublicfiles.com/convnext/convnext_large_22k_1k_384.pth"
model = dict(
    backbone=dict(arch="large", drop_path_rate=0.6, init_cfg=dict(checkpoint=pretrained)),
    head=dict(in_channels=[192, 384, 768, 1536]),
)

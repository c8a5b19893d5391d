_base_ = "kmax-deeplab_r50_16xb4-150k_coco-1281x1281.py"

pretrained = "deeplab2://maxs_gelu_imagenet_22k_1k_224"
model = dict(
    backbone=dict(
        _delete_=True, type="MaXS", init_cfg=dict(type="Pretrained", checkpoint=pretrained)
    ),
    head=dict(auxiliary_head=dict(activate_skips=True)),
)

# No published result: the authors did not report this backbone on ADE20K.
_base_ = "kmax-deeplab_r50_8xb8-100k_ade20k-641x641.py"

pretrained = "deeplab2://maxs_gelu_imagenet_22k_1k_224"
model = dict(
    backbone=dict(
        _delete_=True, type="MaXS", init_cfg=dict(type="Pretrained", checkpoint=pretrained)
    ),
    head=dict(auxiliary_head=dict(activate_skips=True)),
)

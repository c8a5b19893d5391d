# No published result: the authors did not report this backbone on ADE20K.
_base_ = "kmax-deeplab_r50_8xb8-100k_ade20k-641x641.py"

pretrained = "https://download.openmmlab.com/mmclassification/v0/mobilenet_v3/mobilenet-v3-large_8xb128_in1k_20221114-0ed9ed9a.pth"
model = dict(
    data_preprocessor=dict(mean=[123.675, 116.28, 103.53], std=[58.395, 57.12, 57.375]),
    backbone=dict(
        _delete_=True,
        type="mmpretrain.MobileNetV3",
        arch="large",
        out_indices=(3, 6, 12, 16),
        norm_cfg=_base_.model.backbone.norm_cfg,
        init_cfg=dict(type="Pretrained", checkpoint=pretrained),
    ),
    head=dict(in_channels=[24, 40, 112, 960]),
)

# The fast base, for a few hundred images. `new-config --data` fits it to yours.
# It needs the extra `backbones`.
_base_ = "kmax-deeplab_dinov2-s_small.py"

model = dict(
    backbone=dict(_delete_=True, type="HubBackbone", name="timm/resnet18.a1_in1k", stages=3),
    head=dict(
        in_channels=[64, 128, 256],
        pixel_decoder=dict(
            blocks=["PlainConvBlock"] * 3,
            channels=[96, 64, 48],
            depths=[2, 1, 1],
            dilations=[2, 1, 1],
        ),
        kmeans_decoder=dict(depths=[1, 1]),
    ),
    flips=[],  # it trains with the flips of `input`, but predicts in one pass
)

train_pipeline = [
    dict(type="LoadImageFromFile", _scope_="mmkmax"),
    dict(type="LoadPanopticLabels"),
    dict(type="ScaleJitterCrop", scale_range=(0.75, 1.35), aim_prob=1.0, aim_exponent=0.25),
    dict(
        type="KMaXColorJitter",
        brightness=16,
        contrast=(0.8, 1.2),
        saturation=(0.8, 1.2),
        hue_degrees=6,
    ),
    dict(type="PanopticFlip"),
    dict(type="PanopticCopyPaste", scale_range_factor=1.0),
    dict(type="PackPanopticInputs"),
]
train_dataloader = dict(dataset=dict(pipeline=train_pipeline))

optim_wrapper = dict(optimizer=dict(type="KMaXMuon"), paramwise_cfg=dict(backbone_lr_mult=0.3))
fitting = dict(max_pixels=553 * 553, max_tokens=None, vit_cost=0)

# For fine-tuning on a few hundred images, on a CPU. `new-config --data` fits it to yours.
_base_ = "kmax-deeplab_small.py"

pretrained = "https://download.pytorch.org/models/mobilenet_v2-b0353104.pth"
model = dict(
    type="SeededKMaXDeepLab",
    data_preprocessor=dict(mean=[123.675, 116.28, 103.53], std=[58.395, 57.12, 57.375]),
    backbone=dict(
        _delete_=True,
        type="KMaXMobileNetV2",
        frozen_blocks=4,
        init_cfg=dict(type="Pretrained", checkpoint=pretrained),
    ),
    head=dict(
        _delete_=True,
        type="SeededHead",
        in_channels=[24, 32, 96, 320],
        pixel_decoder=dict(
            type="KMaXPixelDecoder",
            blocks=["PlainConvBlock"] * 4,
            channels=[128, 96, 64, 48],
            depths=[1, 1, 1, 1],
        ),
        cluster_decoder=dict(type="SeededClusterDecoder", num_queries=64),
        loss_pixels=dict(type="PixelClassLoss"),
        loss_votes=dict(type="VoteLoss"),
    ),
    merger=dict(
        thing_threshold=0.45,
        stuff_threshold=0.4,
        pixel_threshold=0.3,
        overlap_threshold=0.5,
        min_thing_area=48,
        min_stuff_area=256,
    ),
)

size = (193, 193)
input = dict(size=size)
train_pipeline = [
    dict(type="LoadImageFromFile", _scope_="mmkmax"),
    dict(type="LoadPanopticLabels"),
    dict(type="ScaleJitterCrop", scale_range=(0.75, 1.35), aim_prob=1.0),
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

optim_wrapper = dict(type="AutoAmpOptimWrapper", paramwise_cfg=dict(backbone_lr_mult=0.3))
fitting = dict(epochs=30, min_steps=1600, object_side=24, paste_passes=100)

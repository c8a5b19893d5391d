# The base for a few hundred images, on a CPU or a GPU. `new-config --data` fits it to yours.
# It needs the extra `backbones`.
_base_ = "kmax-deeplab_mobilenet-v2_small.py"

model = dict(
    backbone=dict(
        _delete_=True,
        type="GuidedBackbone",
        vit=dict(type="HubBackbone", name="facebook/dinov2-small"),
        detail=dict(type="HubBackbone", name="timm/resnet18.a1_in1k", frozen=True),
    ),
    head=dict(
        type="SeededKMeansHead",
        cluster_decoder=dict(stretch=0.5),
        loss_zoom=2,
        loss_pixels=dict(margin=4),
        kmeans_decoder=dict(
            type="KMaXClusterDecoder",
            depths=[0, 1, 1],
            channels=64,
            embed_channels=32,
            initial_mask_scale=0.3,
            layer=dict(
                type="KMeansLayer",
                key_channels=32,
                feedforward_channels=256,
                num_heads=4,
                averages=True,
            ),
        ),
        criterion=dict(
            type="KMaXCriterion",
            matcher=dict(type="PQMatcher"),
            loss_cls=dict(type="PQClassLoss"),
            loss_dice=dict(type="PQDiceLoss"),
            loss_mask_id=dict(type="MaskIDLoss", loss_weight=1.0),
        ),
    ),
    merger=dict(thing_threshold=0.55, stuff_threshold=0.2, pixel_threshold=0.5, min_thing_area=16),
)

size = (257, 257)
input = dict(size=size, crop=(161, 161))
train_pipeline = [
    dict(type="LoadImageFromFile", _scope_="mmkmax"),
    dict(type="LoadPanopticLabels"),
    dict(
        type="ScaleJitterCrop",
        scale_range=(0.75, 1.35),
        aim_prob=1.0,
        aim_exponent=0.25,
        with_context=True,
    ),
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
test_pipeline = [
    dict(type="LoadImageFromFile", _scope_="mmkmax"),
    dict(type="ResizeToFit", pad=False),
    dict(type="LoadPanopticLabels"),
    dict(type="PackPanopticInputs"),
]
train_dataloader = dict(batch_size=6, dataset=dict(pipeline=train_pipeline))
val_dataloader = test_dataloader = dict(dataset=dict(pipeline=test_pipeline))

optim_wrapper = dict(paramwise_cfg=dict(backbone_lr_mult=1.0))
env_cfg = dict(cudnn_benchmark=False)  # the number of queries changes from step to step
fitting = dict(
    epochs=100,
    min_steps=3000,
    max_steps=5000,
    object_side=32,
    max_pixels=641 * 641,
    max_tokens=600_000,
    vit_cost=1.4,
    optimizer="KMaXMuon",
)

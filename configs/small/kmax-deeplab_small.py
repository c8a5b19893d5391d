# A narrow model that learns from scratch on a CPU in minutes. `new_config` points it at your data.
_base_ = [
    "../_base_/models/kmax-deeplab_r50.py",
    "../_base_/datasets/coco.py",
    "../_base_/schedules/adamw_poly.py",
    "../_base_/default_runtime.py",
]

model = dict(
    classes=_base_.classes,
    backbone=dict(
        depth=18,
        stem_channels=32,
        base_channels=32,
        norm_cfg=dict(momentum=0.1),
        init_cfg=None,
    ),
    head=dict(
        in_channels=[32, 64, 128, 256],
        bn_momentum=0.1,
        pixel_decoder=dict(channels=[64, 32, 32, 16], depths=[1, 1, 1, 1]),
        cluster_decoder=dict(
            num_queries=32,
            depths=[1, 1, 1],
            channels=64,
            embed_channels=32,
            initial_mask_scale=2.0,
            layer=dict(key_channels=32, feedforward_channels=256, num_heads=4, drop_path=0.0),
        ),
        auxiliary_head=dict(channels=32, skip_channels=[16, 16], rates=[2]),
        criterion=dict(
            loss_mask_id=dict(loss_weight=1.0),
            loss_instance=dict(loss_weight=0.3, num_samples=512),
            loss_semantic=dict(num_samples=512),
        ),
    ),
    merger=dict(thing_threshold=0.85),
)

size = (129, 193)
input = dict(size=size)
train_pipeline = [
    dict(type="LoadImageFromFile", _scope_="mmkmax"),
    dict(type="LoadPanopticLabels"),
    dict(type="ScaleJitterCrop", scale_range=(0.7, 1.5)),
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
train_dataloader = dict(
    batch_size=4,
    num_workers="auto",
    dataset=dict(pipeline=train_pipeline, min_labelled_pixels=0),
)
val_dataloader = test_dataloader = dict(num_workers="auto")

train_cfg = dict(max_iters=2000, val_interval=500)
optim_wrapper = dict(optimizer=dict(lr=3e-3, fused=True), paramwise_cfg=dict(backbone_lr_mult=1.0))
param_scheduler = dict(warmup=100)
auto_scale_lr = dict(base_batch_size=4)
default_hooks = dict(checkpoint=dict(interval=500))
randomness = dict(seed=0)
fitting = dict(epochs=40, max_steps=5000, max_pixels=257 * 257)  # for `new-config --data`

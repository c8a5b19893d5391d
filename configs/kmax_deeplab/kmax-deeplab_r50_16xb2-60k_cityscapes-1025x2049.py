_base_ = [
    "../_base_/models/kmax-deeplab_r50.py",
    "../_base_/datasets/cityscapes.py",
    "../_base_/schedules/adamw_poly.py",
    "../_base_/default_runtime.py",
]

model = dict(
    classes=_base_.classes,
    backbone=dict(stem_output="before_pool"),
    head=dict(
        in_channels=[64, 256, 512, 1024, 2048],
        pixel_decoder=dict(
            blocks=["KMaXAxialBlock"] * 2 + ["KMaXBottleneckBlock"] * 3,
            channels=[512, 256, 128, 64, 32],
            depths=[1, 5, 1, 1, 1],
        ),
        cluster_decoder=dict(num_queries=256),
        auxiliary_head=dict(type="CoarseAuxiliaryHead"),
        criterion=dict(loss_instance=dict(area_exponent=0.6), loss_semantic=dict(num_samples=0)),
    ),
    merger=dict(thing_threshold=0.5, stuff_threshold=0.3, overlap_threshold=0.9, mask_exponent=0),
)

train_cfg = dict(max_iters=60_000, val_interval=5000)
optim_wrapper = dict(optimizer=dict(lr=3e-4))
auto_scale_lr = dict(base_batch_size=32)

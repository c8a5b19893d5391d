# COCO's schedule. The rate falls to 0 at `max_iters`, whatever that is set to.
train_cfg = dict(type="ResumableTrainLoop", max_iters=150_000, val_interval=10_000)
val_cfg = dict(type="KMaXValLoop")
test_cfg = dict(type="TestLoop")

optim_wrapper = dict(
    type="OptimWrapper",
    constructor="KMaXOptimWrapperConstructor",
    optimizer=dict(type="AdamW", lr=5e-4, weight_decay=0.05),
    paramwise_cfg=dict(backbone_lr_mult=0.1),
)
param_scheduler = dict(type="WarmupPolyLR", warmup=5000, power=0.9, by_epoch=False)
auto_scale_lr = dict(enable=False, base_batch_size=64)

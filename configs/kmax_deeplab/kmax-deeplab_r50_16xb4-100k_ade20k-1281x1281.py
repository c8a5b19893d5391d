_base_ = [
    "../_base_/models/kmax-deeplab_r50.py",
    "../_base_/datasets/ade20k.py",
    "../_base_/schedules/adamw_poly.py",
    "../_base_/default_runtime.py",
]

model = dict(
    classes=_base_.classes,
    head=dict(cluster_decoder=dict(layer=dict(drop_path=0.0))),
    merger=dict(thing_threshold=0.4, stuff_threshold=0.4),
)

train_cfg = dict(max_iters=100_000)

_base_ = [
    "../_base_/models/kmax-deeplab_r50.py",
    "../_base_/datasets/coco.py",
    "../_base_/schedules/adamw_poly.py",
    "../_base_/default_runtime.py",
]

model = dict(classes=_base_.classes)

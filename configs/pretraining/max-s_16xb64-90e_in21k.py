# Pre-trains MaX-S as a classifier, with MMPreTrain's data and schedule. The paper gives no recipe
# for this, so it is an ordinary one, and it has not been run at full size.
_base_ = [
    "mmpretrain::_base_/datasets/imagenet21k_bs128.py",
    "mmpretrain::_base_/schedules/imagenet_bs1024_adamw_swin.py",
    "mmpretrain::_base_/default_runtime.py",
]
custom_imports = dict(imports=["mmkmax"])

model = dict(
    type="ImageClassifier",
    backbone=dict(type="mmdet.MaXS", activate_outputs=True),
    neck=dict(type="GlobalAveragePooling"),
    head=dict(
        type="LinearClsHead",
        num_classes=_base_.data_preprocessor.num_classes,
        in_channels=2048,
        loss=dict(type="LabelSmoothLoss", label_smooth_val=0.1, mode="original"),
    ),
)
data_preprocessor = dict(mean=[127.5] * 3, std=[127.5] * 3)  # as kMaX-DeepLab feeds it
train_dataloader = dict(batch_size=64)

optim_wrapper = dict(paramwise_cfg=dict(custom_keys={"_table": dict(decay_mult=0.0)}))
param_scheduler = [
    dict(type="LinearLR", start_factor=1e-3, end=5, convert_to_iter_based=True),
    dict(type="CosineAnnealingLR", eta_min=1e-5, begin=5),
]
train_cfg = dict(max_epochs=90)
val_cfg = test_cfg = None  # ImageNet-21K has no validation split

_base_ = "panoptic.py"

classes = "ade20k"
data_root = "data/ADEChallengeData2016"
size = (1281, 1281)  # height, width
input = dict(size=size)
test_pipeline = [
    dict(type="LoadImageFromFile", _scope_="mmkmax"),
    dict(type="ResizeToFit"),
    dict(type="LoadPanopticLabels"),
    dict(type="LoadSemanticLabels", num_classes=150, reduce_zero_label=True),
    dict(type="PackPanopticInputs"),
]

train_dataloader = dict(
    dataset=dict(
        type="KMaXADE20KDataset",
        classes=classes,
        data_root=data_root,
        ann_file="ade20k_panoptic_train.json",
        data_prefix=dict(img="images/training", seg="ade20k_panoptic_train"),
        pipeline=_base_.train_pipeline,
    )
)
val_dataloader = test_dataloader = dict(
    dataset=dict(
        type="KMaXADE20KDataset",
        classes=classes,
        data_root=data_root,
        ann_file="ade20k_panoptic_val.json",
        data_prefix=dict(
            img="images/validation", seg="ade20k_panoptic_val", sem="annotations/validation"
        ),
        pipeline=test_pipeline,
    )
)

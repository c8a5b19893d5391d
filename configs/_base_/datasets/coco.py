_base_ = "panoptic.py"

classes = "coco"
data_root = "data/coco"
size = (1281, 1281)  # height, width
input = dict(size=size)
train_pipeline = [
    dict(type="LoadImageFromFile", _scope_="mmkmax"),
    dict(type="LoadPanopticLabels"),
    dict(type="ScaleJitterCrop", scale_range=(0.2, 2.0)),
    dict(type="KMaXColorJitter"),
    dict(type="PanopticFlip"),
    dict(type="PanopticCopyPaste"),
    dict(type="PackPanopticInputs"),
]

train_dataloader = dict(
    dataset=dict(
        type="KMaXPanopticDataset",
        classes=classes,
        data_root=data_root,
        ann_file="annotations/panoptic_train2017.json",
        data_prefix=dict(img="train2017", seg="annotations/panoptic_train2017"),
        pipeline=train_pipeline,
    )
)
val_dataloader = test_dataloader = dict(
    dataset=dict(
        type="KMaXPanopticDataset",
        classes=classes,
        data_root=data_root,
        ann_file="annotations/panoptic_val2017.json",
        data_prefix=dict(img="val2017", seg="annotations/panoptic_val2017"),
        instances_file="annotations/instances_val2017.json",
        pipeline=_base_.test_pipeline,
    )
)

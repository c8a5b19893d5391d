classes = "coco"
data_root = "data/coco"
size = (1281, 1281)  # height, width

train_pipeline = [
    dict(type="LoadImageFromFile", _scope_="mmkmax"),
    dict(type="LoadPanopticLabels"),
    dict(type="ScaleJitterCrop", size=size, scale_range=(0.2, 2.0)),
    dict(type="KMaXColorJitter"),
    dict(type="PanopticFlip"),
    dict(type="PanopticCopyPaste"),
    dict(type="PackPanopticInputs"),
]
test_pipeline = [
    dict(type="LoadImageFromFile", _scope_="mmkmax"),
    dict(type="ResizeToFit", size=size),
    dict(type="LoadPanopticLabels"),
    dict(type="PackPanopticInputs"),
]

train_dataloader = dict(
    batch_size=4,
    num_workers=4,
    sampler=dict(type="InfiniteSampler", shuffle=True),
    dataset=dict(
        type="KMaXPanopticDataset",
        classes=classes,
        data_root=data_root,
        ann_file="annotations/panoptic_train2017.json",
        data_prefix=dict(img="train2017", seg="annotations/panoptic_train2017"),
        min_labelled_pixels=4096,
        pipeline=train_pipeline,
    ),
)
val_dataloader = dict(
    batch_size=1,
    num_workers=2,
    sampler=dict(type="DefaultSampler", shuffle=False),
    dataset=dict(
        type="KMaXPanopticDataset",
        classes=classes,
        data_root=data_root,
        ann_file="annotations/panoptic_val2017.json",
        data_prefix=dict(img="val2017", seg="annotations/panoptic_val2017"),
        instances_file="annotations/instances_val2017.json",
        test_mode=True,
        pipeline=test_pipeline,
    ),
)
test_dataloader = val_dataloader
val_evaluator = test_evaluator = dict(type="KMaXMetric")

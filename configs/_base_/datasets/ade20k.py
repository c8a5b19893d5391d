classes = "ade20k"
data_root = "data/ADEChallengeData2016"
size = (1281, 1281)  # height, width

train_pipeline = [
    dict(type="LoadImageFromFile", _scope_="mmkmax"),
    dict(type="LoadPanopticLabels"),
    dict(type="ScaleJitterCrop", size=size, scale_range=(0.5, 2.0)),
    dict(type="KMaXColorJitter"),
    dict(type="PanopticFlip"),
    dict(type="PanopticCopyPaste"),
    dict(type="PackPanopticInputs"),
]
test_pipeline = [
    dict(type="LoadImageFromFile", _scope_="mmkmax"),
    dict(type="ResizeToFit", size=size),
    dict(type="LoadPanopticLabels"),
    dict(type="LoadSemanticLabels", num_classes=150, reduce_zero_label=True),
    dict(type="PackPanopticInputs"),
]

train_dataloader = dict(
    batch_size=4,
    num_workers=4,
    sampler=dict(type="InfiniteSampler", shuffle=True),
    dataset=dict(
        type="KMaXADE20KDataset",
        classes=classes,
        data_root=data_root,
        ann_file="ade20k_panoptic_train.json",
        data_prefix=dict(img="images/training", seg="ade20k_panoptic_train"),
        min_labelled_pixels=4096,
        pipeline=train_pipeline,
    ),
)
val_dataloader = dict(
    batch_size=1,
    num_workers=2,
    sampler=dict(type="DefaultSampler", shuffle=False),
    dataset=dict(
        type="KMaXADE20KDataset",
        classes=classes,
        data_root=data_root,
        ann_file="ade20k_panoptic_val.json",
        data_prefix=dict(
            img="images/validation", seg="ade20k_panoptic_val", sem="annotations/validation"
        ),
        test_mode=True,
        pipeline=test_pipeline,
    ),
)
test_dataloader = val_dataloader
val_evaluator = test_evaluator = dict(type="KMaXMetric")

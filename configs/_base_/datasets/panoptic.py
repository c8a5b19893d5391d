# What the panoptic datasets share. Each adds its classes, files and `input`.
# The steps take their size, zoom and flips from that.
train_pipeline = [
    dict(type="LoadImageFromFile", _scope_="mmkmax"),
    dict(type="LoadPanopticLabels"),
    dict(type="ScaleJitterCrop", scale_range=(0.5, 2.0)),
    dict(type="KMaXColorJitter"),
    dict(type="PanopticFlip"),
    dict(type="PanopticCopyPaste"),
    dict(type="PackPanopticInputs"),
]
test_pipeline = [
    dict(type="LoadImageFromFile", _scope_="mmkmax"),
    dict(type="ResizeToFit"),
    dict(type="LoadPanopticLabels"),
    dict(type="PackPanopticInputs"),
]

train_dataloader = dict(
    batch_size=4,
    num_workers=4,
    sampler=dict(type="InfiniteSampler", shuffle=True),
    dataset=dict(min_labelled_pixels=4096),
)
val_dataloader = test_dataloader = dict(
    batch_size=1,
    num_workers=2,
    sampler=dict(type="DefaultSampler", shuffle=False),
    dataset=dict(test_mode=True),
)
val_evaluator = test_evaluator = dict(type="KMaXMetric")

# A recipe for MMSegmentation's models on the cracks, with the scales and flips of our own bases.
# The Lovász loss aims at the IoU.
crop, scale = (128, 128), (480, 320)
losses = [dict(type="CrossEntropyLoss"), dict(type="LovaszLoss", reduction="none")]
steps = [
    dict(type="LoadImageFromFile"),
    dict(type="LoadAnnotations"),
    dict(type="RandomResize", scale=scale, ratio_range=(0.75, 1.35), keep_ratio=True),
    dict(type="RandomCrop", crop_size=crop, cat_max_ratio=0.99),  # so most crops show a crack
    dict(type="RandomFlip", prob=0.5),
    dict(type="RandomFlip", prob=0.5, direction="vertical"),
    dict(type="PhotoMetricDistortion", brightness_delta=16, contrast_range=(0.8, 1.2)),
    dict(type="PackSegInputs"),
]
test_steps = [dict(type=name) for name in ("LoadImageFromFile", "LoadAnnotations", "PackSegInputs")]

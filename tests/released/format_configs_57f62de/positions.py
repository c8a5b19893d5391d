_base_ = "mmkmax::small/kmax-deeplab_dinov2-s_small.py"

_base_.train_dataloader.dataset.pipeline[2].size = (321, 321)
test_pipeline = [
    dict(type="LoadImageFromFile", _scope_="mmkmax"),
    dict(type="ResizeToFit", size=_base_.size),
    dict(type="PackPanopticInputs"),
]
test_dataloader = dict(dataset=dict(pipeline=test_pipeline))

# The panoptic recipe's network and schedule, in MMSegmentation, on semantic labels alone.
_base_ = "../kmax_deeplab/kmax-deeplab_r50_8xb8-100k_ade20k-641x641.py"
default_scope = "mmseg"
num_classes = 150
size = _base_.size

model = dict(
    _delete_=True,
    type="EncoderDecoder",
    data_preprocessor=dict(
        type="SegDataPreProcessor",
        mean=[127.5] * 3,
        std=[127.5] * 3,
        bgr_to_rgb=True,
        size=size,
        test_cfg=dict(size=size),
    ),
    backbone=dict(_base_.model.backbone, type="mmdet.KMaXResNet"),
    decode_head=dict(_base_.model.head, type="KMaXSemanticHead", num_classes=num_classes),
    test_cfg=dict(mode="whole"),
)

load_image = dict(type="LoadImageFromFile", _scope_="mmkmax")
load_labels = dict(
    type="mmdet.LoadSemanticLabels", num_classes=num_classes, reduce_zero_label=True, void=255
)
train_pipeline = [
    load_image,
    load_labels,
    dict(type="RandomResize", scale=size[::-1], ratio_range=(0.5, 2.0), keep_ratio=True),
    dict(type="mmdet.KMaXColorJitter"),
    dict(type="RandomCrop", crop_size=size),
    dict(type="RandomFlip", prob=0.5),
    dict(type="PackSegInputs"),
]
test_pipeline = [
    load_image,
    dict(type="mmdet.ResizeToFit", size=size),
    load_labels,
    dict(type="PackSegInputs"),
]
dataset = dict(_delete_=True, type="ADE20KDataset", data_root=_base_.data_root)
train_dataloader = dict(
    dataset=dict(
        dataset,
        data_prefix=dict(img_path="images/training", seg_map_path="annotations/training"),
        pipeline=train_pipeline,
    )
)
val_dataloader = test_dataloader = dict(
    dataset=dict(
        dataset,
        data_prefix=dict(img_path="images/validation", seg_map_path="annotations/validation"),
        pipeline=test_pipeline,
    )
)
val_evaluator = test_evaluator = dict(_delete_=True, type="IoUMetric")
visualizer = dict(type="SegLocalVisualizer")

"""What the configs in `configs/semantic` share. A base cannot, as each has another network."""

from typing import Any


def make_semantic(
    base: Any,
    num_classes: int,
    dataset: dict[str, Any],
    train: dict[str, str],
    val: dict[str, str],
) -> None:
    """Put the network of a panoptic config's `_base_` in MMSegmentation, on semantic labels.

    Args:
        base: The file's `_base_`, which is changed in place.
        num_classes: The number of the dataset's classes.
        dataset: One of MMSegmentation's. `train` and `val` are its `data_prefix` for each split.
    """
    steps = {step.type: step for step in base.train_dataloader.dataset.pipeline}
    size = base.size if "size" in steps["ScaleJitterCrop"] else base.input.size
    base.input = dict(size=size, flips=["horizontal"])
    base.default_scope, base.num_classes = "mmseg", num_classes
    base.model = dict(
        type="KMaXEncoderDecoder",
        data_preprocessor=dict(
            type="SegDataPreProcessor",
            mean=base.model.data_preprocessor.get("mean", [127.5] * 3),
            std=base.model.data_preprocessor.get("std", [127.5] * 3),
            bgr_to_rgb=True,
            test_cfg=dict(),  # so that `input` gives testing its size too
        ),
        backbone=dict(base.model.backbone, type=_scoped(base.model.backbone.type)),
        decode_head=dict(base.model.head, type="KMaXSemanticHead", num_classes=num_classes),
        test_cfg=dict(mode="whole"),
    )

    scales = steps["ScaleJitterCrop"].scale_range
    colors = steps.get("KMaXAutoAugment") or steps["KMaXColorJitter"]
    base.load_image = dict(type="LoadImageFromFile", _scope_="mmkmax")
    base.load_labels = dict(type="mmdet.LoadSemanticLabels", num_classes=num_classes, void=255)
    base.train_pipeline = [
        base.load_image,
        base.load_labels,
        dict(type="RandomResize", ratio_range=scales, keep_ratio=True),
        dict(colors, type=_scoped(colors.type)),
        dict(type="RandomCrop"),
        dict(type="RandomFlip"),
        dict(type="PackSegInputs"),
    ]
    base.test_pipeline = [
        base.load_image,
        dict(type="mmdet.ResizeToFit"),
        base.load_labels,
        dict(type="PackSegInputs"),
    ]

    base.dataset = dict(dataset, data_root=base.data_root)
    base.train_dataloader.dataset = dict(
        base.dataset, data_prefix=train, pipeline=base.train_pipeline
    )
    for loader in (base.val_dataloader, base.test_dataloader):
        loader.dataset = dict(base.dataset, data_prefix=val, pipeline=base.test_pipeline)
    base.dataset._delete_ = True  # for configs that build their own datasets on it
    base.val_evaluator = base.test_evaluator = dict(type="IoUMetric")
    base.visualizer.type = "SegLocalVisualizer"


def _scoped(name: str) -> str:
    return name if "." in name else f"mmdet.{name}"

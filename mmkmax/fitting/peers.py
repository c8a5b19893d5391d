"""What stock MMDetection and MMSegmentation configs need in order to use our datasets."""

from typing import Any

from mmengine.config import Config

from mmkmax.errors import InputError
from mmkmax.structures import ClassList


def things_first(classes: ClassList) -> ClassList:
    """The order that MMDetection's panoptic models assume."""
    return ClassList(sorted(classes, key=lambda one: not one.isthing))


def _is_semantic(cfg: Config) -> bool:
    return cfg.model.type.endswith("EncoderDecoder") and "text_encoder" not in cfg.model


def adapt(cfg: Config, classes: ClassList) -> None:
    """Set the class counts, wherever the model repeats them, and what else must change."""
    if _is_semantic(cfg):
        cfg.val_evaluator = dict(type="IoUMetric")
    elif "loss_cls" in cfg.model.get("panoptic_head", {}) and cfg.model.test_cfg.panoptic_on:
        cfg.visualizer = dict(
            cfg.get("visualizer", {}), type="PanopticVisualizer"
        )  # for our labels
    else:
        raise InputError(
            f"{getattr(cfg, 'filename', '`_base_`')}: the base must be kMaX-DeepLab, a panoptic "
            "MaskFormer or Mask2Former, or a semantic model of MMSegmentation with fixed classes"
        )
    imports = cfg.get("custom_imports", {})
    names = dict.fromkeys([*imports.get("imports", ()), "mmkmax"])
    cfg.custom_imports = dict(imports, imports=list(names))
    things = int(classes.is_thing.sum())
    counts = dict(
        num_classes=len(classes), num_things_classes=things, num_stuff_classes=len(classes) - things
    )
    for key in [key for key in cfg.model if key.endswith("_head")]:
        cfg.model[key] = _with_counts(cfg.model[key], counts)


def _with_counts(setting: Any, counts: dict[str, int], name: str = "") -> Any:
    """A copy for other classes. Weights for the old classes go, and that of "no object" stays."""
    if isinstance(setting, list):
        return [_with_counts(item, counts) for item in setting]
    if not isinstance(setting, dict) or setting.get("type") == "STDCHead":  # it finds boundaries
        return counts.get(name, setting)
    copy = {key: _with_counts(value, counts, key) for key, value in setting.items()}
    if weights := setting.get("class_weight"):
        has_void = name == "loss_cls"
        copy["class_weight"] = [1.0] * counts["num_classes"] + weights[-1:] if has_void else None
    return copy


def pipeline(cfg: Config, dataset: Any, split: str) -> list[dict[str, Any]]:
    """The dataset's own pipeline, with our loaders in place of the stock ones."""
    labels = ["mmdet.LoadPanopticLabels"]
    if _is_semantic(cfg):
        labels.append("mmdet.SegmentsToSemantic")
    elif split == "train":
        labels.append("mmdet.SegmentsToInstances")
    replacements: dict[str, list[dict[str, Any]]] = {
        stock: [dict(type=name) for name in labels]
        for stock in ("LoadAnnotations", "LoadPanopticAnnotations", "mmdet.LoadSemanticLabels")
    }
    replacements["LoadImageFromFile"] = [dict(type="LoadImageFromFile", _scope_="mmkmax")]
    if split != "train":
        replacements["PackDetInputs"] = [dict(type="PackPanopticInputs")]
        if _is_semantic(cfg):  # pictures of the results read the image again, in the same way
            keys = [*_stock_meta_keys(), "exif", "value_range"]
            replacements["PackSegInputs"] = [dict(type="PackSegInputs", meta_keys=keys)]
    return [new for step in dataset.pipeline for new in replacements.get(step["type"], [step])]


def _stock_meta_keys() -> tuple[str, ...]:
    from mmseg.datasets import PackSegInputs

    return PackSegInputs().meta_keys

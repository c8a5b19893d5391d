"""What stock MMDetection and MMSegmentation configs need in order to use our datasets."""

from typing import Any

from mmengine.config import Config

from mmkmax.errors import InputError
from mmkmax.structures import ClassList


def things_first(classes: ClassList) -> ClassList:
    """The order that MMDetection's panoptic models assume."""
    return ClassList(sorted(classes, key=lambda one: not one.isthing))


def _is_semantic(cfg: Config) -> bool:
    return "decode_head" in cfg.model


def settings(cfg: Config, classes: ClassList) -> dict[str, Any]:
    """The class counts, wherever the model repeats them, and what else must change."""
    imports = [*cfg.get("custom_imports", {}).get("imports", ()), "mmkmax"]
    result: dict[str, Any] = dict(
        custom_imports=dict(imports=list(dict.fromkeys(imports))),
        train_dataloader=dict(batch_sampler=None),  # MMDetection's wants sizes in the JSON
    )
    if _is_semantic(cfg):
        model = {}
        for key in ("decode_head", "auxiliary_head"):
            if isinstance(heads := cfg.model.get(key), list):
                model[key] = [dict(head, num_classes=len(classes)) for head in heads]
            elif heads:
                model[key] = dict(num_classes=len(classes))  # type: ignore[assignment]
        return result | dict(model=model, val_evaluator=dict(_delete_=True, type="IoUMetric"))

    head = cfg.model.get("panoptic_head", {})
    if "loss_cls" not in head:
        raise InputError(
            f"{cfg.filename}: the base must be kMaX-DeepLab, MaskFormer, Mask2Former, or a model "
            "of MMSegmentation"
        )
    things = int(classes.is_thing.sum())
    counts = dict(num_things_classes=things, num_stuff_classes=len(classes) - things)
    weights = [1.0] * len(classes) + head.loss_cls.class_weight[-1:]
    result["model"] = dict(
        panoptic_head=dict(counts, loss_cls=dict(class_weight=weights)), panoptic_fusion_head=counts
    )
    return result


def pipeline(cfg: Config, dataset: Any, split: str) -> list[dict[str, Any]]:
    """The dataset's own pipeline, with our loaders in place of the stock ones."""
    labels = ["mmdet.LoadPanopticLabels"]
    if _is_semantic(cfg):
        labels.append("mmdet.SegmentsToSemantic")
    elif split == "train":
        labels.append("mmdet.SegmentsToInstances")
    replacements = {
        stock: [dict(type=name) for name in labels]
        for stock in ("LoadAnnotations", "LoadPanopticAnnotations", "mmdet.LoadSemanticLabels")
    }
    replacements["LoadImageFromFile"] = [dict(type="LoadImageFromFile", _scope_="mmkmax")]
    if split != "train":
        replacements["PackDetInputs"] = [dict(type="PackPanopticInputs")]
    return [new for step in dataset.pipeline for new in replacements.get(step["type"], [step])]

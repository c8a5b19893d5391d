"""What stock MMDetection and MMSegmentation configs need in order to use our datasets."""

import math
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.inheriting import inherited_name
from mmkmax.configuration.loading import dataset_configs, is_panoptic_kmax
from mmkmax.configuration.pipelines import step_name
from mmkmax.configuration.places import typed_parts
from mmkmax.errors import InputError
from mmkmax.files.images import Reading
from mmkmax.fitting.choices import Choice
from mmkmax.fitting.profile import Profile
from mmkmax.structures import ClassList
from mmkmax.structures.sizes import STRIDE

_COCO_PIXELS = 480 * 640


def things_first(classes: ClassList) -> ClassList:
    """The order that MMDetection's models assume."""
    return ClassList(sorted(classes, key=lambda one: not one.isthing))


def _is_semantic(cfg: Config) -> bool:
    return step_name(cfg.model).endswith("EncoderDecoder") and "text_encoder" not in cfg.model


def _is_panoptic(cfg: Config) -> bool:
    settings = cfg.model.get("test_cfg") or {}
    return "panoptic_fusion_head" in cfg.model and settings.get("panoptic_on", True)


def gives_instances_only(cfg: Config) -> bool:
    """Such a model learns the things, which are the first of the dataset's classes."""
    has_masks = (
        "panoptic_head" in cfg.model
        or cfg.model.get("mask_head")
        or (cfg.model.get("roi_head") or {}).get("mask_head")
        or "loss_mask" in (cfg.model.get("bbox_head") or {})
    )
    is_video = "tracker" in cfg.model
    return bool(has_masks) and not (is_video or _is_panoptic(cfg) or is_panoptic_kmax(cfg))


def fitted_choices(cfg: Config, data: Profile) -> Iterator[Choice]:
    """In place of those of MMDetection's settings that suit only COCO."""
    if gives_instances_only(cfg) and cfg.default_hooks.get("checkpoint"):
        yield Choice("default_hooks.checkpoint.save_best", "AP", "keeps the best one")
    settings = cfg.model.get("test_cfg") or {}
    for key, own in (("model.test_cfg", settings), ("model.test_cfg.rcnn", settings.get("rcnn"))):
        if own and "score_thr" in own and own.get("max_per_img", math.inf) < data.most_segments:
            reason = f"an image has up to {data.most_segments} segments"
            yield Choice(f"{key}.max_per_img", math.ceil(1.1 * data.most_segments), reason)
    least = settings.get("panoptic", {}).get("stuff_area_limit")
    if least and (share := math.prod(data.size) / _COCO_PIXELS) < 1:
        key = "model.test_cfg.panoptic.stuff_area_limit"
        yield Choice(key, round(least * share), "the images are smaller than COCO's")


def adapt(cfg: Config, classes: ClassList) -> None:
    """Set the class counts, wherever the model repeats them, and what else must change."""
    base, things = getattr(cfg, "filename", "`_base_`"), int(classes.is_thing.sum())
    stuff = 0 if gives_instances_only(cfg) else len(classes) - things
    if _is_semantic(cfg):
        cfg.val_evaluator = dict(type="IoUMetric")
    elif not (_is_panoptic(cfg) or gives_instances_only(cfg)):
        raise InputError(
            f"{base}: the base must be kMaX-DeepLab, a model of MMDetection that gives an image's "
            "masks, or a semantic model of MMSegmentation with fixed classes"
        )
    elif not things and ("roi_head" in cfg.model or not stuff):
        raise InputError(f"{base}: it finds instances, and no class is a thing; see --things")
    else:
        cfg.visualizer = dict(cfg.get("visualizer", {}), type="PanopticVisualizer")
        _pad_in_the_model(cfg)
    for _, part in typed_parts(cfg.model):
        if part["type"] == "MMSyncBN":  # it needs compiled ops, and several processes
            part["type"] = "SyncBN"
    if inherited_name(cfg):  # a few stock configs keep MMCV 1's settings, which nothing reads
        cfg.update({key: None for key in ("fp16", "runner") if key in cfg})
    imports = cfg.get("custom_imports", {})
    names = imports.get("imports") or []
    names = [names] if isinstance(names, str) else names
    cfg.custom_imports = dict(imports, imports=list(dict.fromkeys([*names, "mmkmax"])))

    for key in [key for key in cfg.model if key.endswith("_head") and key != "rpn_head"]:
        is_by_pixel = _is_semantic(cfg) or key == "panoptic_head"
        counts = dict(num_classes=things + stuff * is_by_pixel, num_things_classes=things)
        cfg.model[key] = _with_counts(cfg.model[key], counts | dict(num_stuff_classes=stuff))
    if semantic := (cfg.model.get("roi_head") or {}).get("semantic_head"):  # as in HTC
        semantic["num_classes"] = len(classes)
    for hook in cfg.get("custom_hooks") or ():
        if "switch_pipeline" in hook:
            hook["switch_pipeline"] = pipeline(cfg, hook["switch_pipeline"], "train", Reading())
    if hooks := cfg.get("custom_hooks"):  # it would count the stuff among an instance model's
        cfg.custom_hooks = [hook for hook in hooks if step_name(hook) != "NumClassCheckHook"]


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


def _pad_in_the_model(cfg: Config) -> None:
    """Our test pipelines take no `Pad`. The network needs only whole strides of it."""
    preprocessor = cfg.model.get("data_preprocessor") or {}
    for step in dataset_configs(cfg.val_dataloader.dataset)[0].pipeline:
        if step_name(step) == "Pad":
            divisor = max(step.get("size_divisor", STRIDE), preprocessor.get("pad_size_divisor", 1))
            preprocessor.update(pad_size_divisor=divisor, pad_mask=True)


def pipeline(
    cfg: Config, steps: Sequence[Any], split: str, reading: Reading
) -> list[dict[str, Any]]:
    """A dataset's own steps, with our loaders in place of the stock ones."""
    labels: list[dict[str, Any]] = [dict(type="mmdet.LoadPanopticLabels")]
    if _is_semantic(cfg):
        labels.append(dict(type="mmdet.SegmentsToSemantic"))
    elif split == "train":  # mosaics and the like would leave a semantic map behind
        has_use = _is_panoptic(cfg) or any(step.get("with_seg") for step in steps)
        options = {} if has_use else dict(with_seg=False)
        labels.append(dict(type="mmdet.SegmentsToInstances", **options))
    replacements = dict.fromkeys(
        ("LoadAnnotations", "LoadPanopticAnnotations", "mmdet.LoadSemanticLabels"), labels
    )
    replacements["LoadImageFromFile"] = [dict(type="LoadImageFromFile", _scope_="mmkmax")]
    if split != "train" and _is_semantic(cfg):  # pictures read the image again, in the same way
        keys = [*_stock_meta_keys(), *reading.stored()]
        replacements["PackSegInputs"] = [dict(type="PackSegInputs", meta_keys=keys)]
    elif split != "train":
        has_labels = any(step_name(step).endswith(("Annotations", "Labels")) for step in steps)
        packing = [*labels * (not has_labels), dict(type="PackPanopticInputs")]
        replacements |= dict(PackDetInputs=packing, Pad=[])
    if any(step_name(step) == "InstaBoost" for step in steps):
        raise InputError("the base's `InstaBoost` needs polygons, and our datasets give masks")
    if any(step_name(step) == "Albu" for step in steps) and not find_spec("albumentations"):
        raise InputError("the base's `Albu` needs the package albumentations")
    return [new for step in steps for new in replacements.get(step["type"], [step])]


def _stock_meta_keys() -> tuple[str, ...]:
    from mmseg.datasets import PackSegInputs

    return PackSegInputs().meta_keys

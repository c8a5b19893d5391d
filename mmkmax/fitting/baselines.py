"""What stock MMDetection and MMSegmentation configs need in order to use our datasets."""

import math
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from typing import Any, Literal

from mmengine.config import Config

from mmkmax.configuration.loading import is_panoptic_kmax
from mmkmax.configuration.parts import dataset_configs, parts_of
from mmkmax.configuration.pipelines import step_name
from mmkmax.errors import InputError
from mmkmax.files.images import Reading
from mmkmax.fitting.plan import Choice
from mmkmax.fitting.profile import Profile
from mmkmax.structures import ClassList
from mmkmax.structures.sizes import STRIDE

Task = Literal["kmax", "semantic", "panoptic", "instances"]

_COCO_PIXELS = 480 * 640


def things_first(classes: ClassList) -> ClassList:
    """The classes in the order that MMDetection's models assume."""
    return ClassList(sorted(classes, key=lambda one: not one.isthing))


def task_of(cfg: Config) -> Task:
    """What a config's model predicts. One that our datasets cannot train is refused."""
    model = cfg.model
    if is_panoptic_kmax(cfg):
        return "kmax"
    if step_name(model).endswith("EncoderDecoder") and "text_encoder" not in model:
        return "semantic"
    if "panoptic_fusion_head" in model and (model.get("test_cfg") or {}).get("panoptic_on", True):
        return "panoptic"
    has_masks = (
        "panoptic_head" in model
        or model.get("mask_head")
        or (model.get("roi_head") or {}).get("mask_head")
        or "loss_mask" in (model.get("bbox_head") or {})
    )
    if has_masks and "tracker" not in model:
        return "instances"
    raise InputError(
        f"{_name(cfg)}: the base must be kMaX-DeepLab, a model of MMDetection that gives an "
        "image's masks, or a semantic model of MMSegmentation with fixed classes"
    )


def _name(cfg: Config) -> str:
    return getattr(cfg, "filename", "`_base_`")


def fitted_choices(cfg: Config, data: Profile) -> Iterator[Choice]:
    """Replace those of MMDetection's settings that suit only COCO."""
    if task_of(cfg) == "instances" and cfg.default_hooks.get("checkpoint"):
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


def model_overrides(cfg: Config, classes: ClassList) -> Iterator[tuple[str, Any]]:
    """The class counts, wherever a stock model repeats them, and what else must change."""
    task, things = task_of(cfg), int(classes.is_thing.sum())
    stuff = 0 if task == "instances" else len(classes) - things
    if task != "semantic":
        if not things and ("roi_head" in cfg.model or not stuff):
            raise InputError(
                f"{_name(cfg)}: it finds instances, and no class is a thing; see --things"
            )
        yield "visualizer", dict(cfg.get("visualizer", {}), type="PanopticVisualizer")
        yield from _padding_in_the_model(cfg)
    for key in [key for key in cfg.model if key.endswith("_head") and key != "rpn_head"]:
        by_pixel = things + stuff if task == "semantic" or key == "panoptic_head" else things
        counts = dict(num_classes=by_pixel, num_things_classes=things, num_stuff_classes=stuff)
        yield from _counts(cfg, key, counts)
    if (cfg.model.get("roi_head") or {}).get("semantic_head"):  # as in HTC
        yield "model.roi_head.semantic_head.num_classes", len(classes)
    for part in parts_of(cfg.model, ("model",)):
        if part.name == "MMSyncBN":  # it needs compiled ops, and several processes
            yield part.path("type"), "SyncBN"
    # A few stock configs keep MMCV 1's settings, which nothing reads.
    yield from ((key, None) for key in ("fp16", "runner") if cfg.get(key))

    imports = cfg.get("custom_imports", {})
    names = imports.get("imports") or []
    if "mmkmax" not in (names := [names] if isinstance(names, str) else names):
        yield "custom_imports", dict(imports, imports=[*names, "mmkmax"])
    # `NumClassCheckHook` would count the stuff among an instance model's classes.
    hooks = [
        dict(one) for one in cfg.get("custom_hooks") or () if step_name(one) != "NumClassCheckHook"
    ]
    for hook in hooks:
        if "switch_pipeline" in hook:
            hook["switch_pipeline"] = pipeline(task, hook["switch_pipeline"], "train", Reading())
    if hooks != (cfg.get("custom_hooks") or []):
        yield "custom_hooks", hooks


def _counts(cfg: Config, head: str, counts: dict[str, int]) -> Iterator[tuple[str, Any]]:
    """A head's class counts. Weights for the old classes go, and that of "no object" stays."""
    parts = [*parts_of(cfg.model[head], ("model", head))]
    binary = [part.keys for part in parts if part.name == "STDCHead"]  # it finds boundaries
    for part in parts:
        if not any(map(part.is_within, binary)):
            yield from ((part.path(key), counts[key]) for key in counts if key in part.settings)
            if weights := part.settings.get("class_weight"):
                new = [1.0] * counts["num_classes"] + weights[-1:]
                yield part.path("class_weight"), new if part.keys[-1] == "loss_cls" else None


def _padding_in_the_model(cfg: Config) -> Iterator[tuple[str, Any]]:
    """Let the preprocessor pad to whole strides, since our test pipelines take no `Pad`."""
    preprocessor = cfg.model.get("data_preprocessor")
    for step in dataset_configs(cfg.val_dataloader.dataset)[0].pipeline:
        if preprocessor and step_name(step) == "Pad":
            divisor = max(step.get("size_divisor", STRIDE), preprocessor.get("pad_size_divisor", 1))
            yield "model.data_preprocessor.pad_size_divisor", divisor
            yield "model.data_preprocessor.pad_mask", True


def pipeline(task: Task, steps: Sequence[Any], split: str, reading: Reading) -> list[Any]:
    """A dataset's own steps, with our loaders in place of the stock ones."""
    labels: list[dict[str, Any]] = [dict(type="mmdet.LoadPanopticLabels")]
    if task == "semantic":
        labels.append(dict(type="mmdet.SegmentsToSemantic"))
    elif split == "train":  # mosaics and the like would leave a semantic map behind
        has_use = task == "panoptic" or any(step.get("with_seg") for step in steps)
        options = {} if has_use else dict(with_seg=False)
        labels.append(dict(type="mmdet.SegmentsToInstances", **options))
    replacements = dict.fromkeys(
        ("LoadAnnotations", "LoadPanopticAnnotations", "mmdet.LoadSemanticLabels"), labels
    )
    replacements["LoadImageFromFile"] = [dict(type="LoadImageFromFile", _scope_="mmkmax")]
    if split != "train" and task == "semantic":  # pictures read the image again, in the same way
        keys = [*_stock_meta_keys(), *reading.stored()]
        replacements["PackSegInputs"] = [dict(type="PackSegInputs", meta_keys=keys)]
    elif split != "train":
        has_labels = any(step_name(step).endswith(("Annotations", "Labels")) for step in steps)
        packing = [*([] if has_labels else labels), dict(type="PackPanopticInputs")]
        replacements |= dict(PackDetInputs=packing, Pad=[])
    if any(step_name(step) == "InstaBoost" for step in steps):
        raise InputError("the base's `InstaBoost` needs polygons, and our datasets give masks")
    if any(step_name(step) == "Albu" for step in steps) and not find_spec("albumentations"):
        raise InputError("the base's `Albu` needs the package albumentations")
    return [new for step in steps for new in replacements.get(step["type"], [step])]


def with_rest(steps: Sequence[Any], split: str) -> list[Any]:
    """Make our semantic model's `pipeline` carry exhaustive sets' rest and promises."""
    replacements: dict[str, list[Any]] = dict(
        SegmentsToSemantic=[dict(type="mmdet.SegmentsToSemantic", with_rest=True)],
        PackSegInputs=[dict(type="PackSegInputs", meta_keys=[*_stock_meta_keys(), "promise"])],
    )
    if split != "train":  # for `KMaXMetric`, since MMSegmentation's would pass over the rest
        packing = dict(type="mmdet.PackPanopticInputs")
        replacements = dict(SegmentsToSemantic=[], PackSegInputs=[packing])
    return [new for step in steps for new in replacements.get(step_name(step), [step])]


def _stock_meta_keys() -> tuple[str, ...]:
    from mmseg.datasets import PackSegInputs

    return PackSegInputs().meta_keys

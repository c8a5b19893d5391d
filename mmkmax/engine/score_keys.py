"""The keys that a validation will give, as far as they are known before it has run."""

from collections.abc import Sequence
from typing import Any

from mmengine.runner import Runner

from mmkmax.engine.validation_loss import KEY, ValidationLoss
from mmkmax.errors import InputError
from mmkmax.models import KMaXModel

_GROUPS = "", "_th", "_st"
_QUALITIES = [name + group for group in _GROUPS for name in ("PQ", "SQ", "RQ")]
_COCO_ITEMS = "mAP", "mAP_50", "mAP_75", "mAP_s", "mAP_m", "mAP_l"
_IOU_KEYS = dict(
    mIoU=("mIoU", "mAcc"), mDice=("mDice", "mAcc"), mFscore=("mFscore", "mPrecision", "mRecall")
)
_ANY = "*"
_KNOWN_PACKAGES = "mmengine", "mmdet", "mmseg", "mmkmax"


def check_save_best(keys: Sequence[str], known: Sequence[str]) -> None:
    """Refuse any key of `save_best` that a validation does not give.

    Args:
        keys: The keys to follow. "auto" is always right.
        known: The validation's keys, where a last * stands for any text.
    """
    for key in keys:
        if key not in ("auto", *known) and not any(
            one.endswith(_ANY) and key.startswith(one[:-1]) for one in known
        ):
            raise InputError(f"`save_best` is {key!r}, not one of {', '.join(known)}")


def score_keys(runner: Runner) -> list[str]:
    """List the keys of a run's validation. One that ends in * stands for many that are unknown.

    Users' loops, evaluators, hooks and models can each add keys, so with those any key may come.

    Args:
        runner: The run's runner.
    """
    loop, model = runner.val_loop, getattr(runner.model, "module", runner.model)
    if loop is None or _package(loop, "run") != "mmengine":
        return [_ANY]
    packages = [_package(hook, "after_val_epoch") for hook in runner.hooks]
    packages += [
        _package(loop, "run_iter"),
        _package(model, "val_step"),
        _package(model, "predict"),
    ]
    if not all(package in _KNOWN_PACKAGES for package in packages):
        return [_ANY]
    return _of_evaluator(loop.evaluator, loop.dataloader.dataset, model)


def _package(owner: Any, method: str) -> str:
    return getattr(getattr(owner, method, None), "__module__", "").partition(".")[0]


def _of_evaluator(evaluator: Any, dataset: Any, model: Any) -> list[str]:
    if _package(evaluator, "evaluate") != "mmengine":
        return [_ANY]
    keys = []
    for metric in evaluator.metrics:
        if _package(metric, "evaluate") not in ("mmengine", "mmkmax"):
            return [_ANY]
        if _package(metric, "evaluate") == "mmkmax" and hasattr(metric, "loader"):  # a further set
            keys += _of_evaluator(metric.evaluator, metric.loader.dataset, model)
        else:
            prefix = f"{metric.prefix}/" if metric.prefix else ""
            keys += [prefix + key for key in _of_metric(metric, dataset, model)]
    return keys or [_ANY]


def _of_metric(metric: Any, dataset: Any, model: Any) -> Sequence[str]:
    """Its keys, without their prefix."""
    package, name = type(metric).__module__.partition(".")[0], type(metric).__name__
    if isinstance(metric, ValidationLoss):
        return [KEY]
    if getattr(metric, "format_only", False):  # with no figures, `save_best` is passed over
        return [_ANY]
    match package, name:
        case "mmkmax", "KMaXMetric":
            return _of_our_metric(metric, dataset, model)
        case "mmseg", "IoUMetric":
            chosen = [metric.metrics] if isinstance(metric.metrics, str) else metric.metrics
            return [
                "aAcc",
                *dict.fromkeys(key for one in chosen for key in _IOU_KEYS.get(one, _ANY)),
            ]
        case "mmdet", "CocoPanopticMetric":
            return _QUALITIES
        case "mmdet", "CocoMetric" if {*metric.metrics} <= {
            "bbox",
            "segm",
        } and not metric.classwise:
            items = metric.metric_items or _COCO_ITEMS
            return [f"{kind}_{item}" for kind in metric.metrics for item in items]
    return [_ANY]


def _of_our_metric(metric: Any, dataset: Any, model: Any) -> list[str]:
    """They follow from the labels and from the model's results. A stock model may give any."""
    has_segments = has_instances = "gt_segments" in dataset[0]["data_samples"]
    if isinstance(model, KMaXModel):
        wanted = model.test_cfg
        has_segments &= bool(wanted.panoptic_on or (wanted.instance_on and not wanted.semantic_on))
        has_instances &= bool(wanted.instance_on)
    keys = [*_QUALITIES, "mIoU"] if has_segments else ["mIoU"]
    if has_segments and metric.boundary:
        keys += [f"boundary_PQ{group}" for group in _GROUPS]
    keys += ["AP"] if has_instances else []
    names = [name for one in getattr(dataset, "datasets", ()) if (name := getattr(one, "name", ""))]
    return [*keys, *(f"{name}/{key}" for name in names for key in keys)]

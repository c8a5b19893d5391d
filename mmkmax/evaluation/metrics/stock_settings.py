"""What configs give MMDetection's and MMSegmentation's metrics, when `KMaXMetric` gets it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmkmax.errors import InputError

_OF_ANY_METRIC = "prefix", "collect_device", "collect_dir"
_SUBMITTING = 'to write the predictions, use `dict(type="CocoPanopticSubmission", out_dir=...)`'
_CHOOSING = (
    "it scores every result that the model gives; choose those with `panoptic_on`, `semantic_on` "
    "and `instance_on` (mask AP) in `model.test_cfg`"
)
# What to do instead. Each is accepted as None or False, which asks for nothing.
_ADVICE = dict(
    format_only=_SUBMITTING,
    outfile_prefix=f"its tables go to `out_dir`; {_SUBMITTING}",
    output_dir=f"its tables go to `out_dir`; {_SUBMITTING}",
    backend_args="it takes its labels from the dataset, so leave this out",
    file_client_args="it takes its labels from the dataset, so leave this out",
    metric=_CHOOSING,
    iou_metrics=_CHOOSING,
    nproc="it scores each image as it comes, in the process that predicted it",
)


def without_stock_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that every metric takes, and refuse any other that asks for something."""
    for key, value in settings.items():
        if key in _ADVICE and value:
            raise InputError(f"KMaXMetric does not take `{key}={value!r}`: {_ADVICE[key]}")
        if key not in (*_ADVICE, *_OF_ANY_METRIC):
            raise InputError(f"KMaXMetric has no setting `{key}`")
    return {key: settings[key] for key in _OF_ANY_METRIC if key in settings}


def require_own_files(files: Mapping[str, str | None], dataset: Any) -> None:
    """Refuse a metric's `ann_file` or `seg_prefix`, unless the dataset reads its labels there.

    Args:
        files: The metric's two settings, by name.
        dataset: A built dataset, in any wrappers; or None if it is not known.
    """
    if parts := getattr(dataset, "datasets", None):
        for part in parts:
            require_own_files(files, part)
    elif hasattr(dataset, "dataset"):
        require_own_files(files, dataset.dataset)
    else:
        folder = getattr(dataset, "data_prefix", {}).get("seg")
        _require_same("ann_file", files, "ann_file", getattr(dataset, "ann_file", None))
        _require_same("seg_prefix", files, "data_prefix.seg", folder)


def _require_same(key: str, files: Mapping[str, Any], own_key: str, own: str | None) -> None:
    if (given := files.get(key)) and not (own and Path(given).resolve() == Path(own).resolve()):
        whose = f", whose `{own_key}` is {own}" if own else ""
        raise InputError(
            f"{given}: KMaXMetric takes its labels from the dataset{whose}. Leave out the "
            f"evaluator's `{key}`, and name the labels in the dataloader's `dataset.{own_key}`"
        )

"""A short config for a user's own data."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.loading import dataset_configs, find_config, is_panoptic_kmax, load_config
from mmkmax.datasets import KMaXPanopticDataset
from mmkmax.datasets.data_folder import Split
from mmkmax.errors import InputError
from mmkmax.files.annotations import AnnotationFile
from mmkmax.fitting import peers, placement
from mmkmax.fitting.changes import change_lines, inherits_pipeline
from mmkmax.fitting.choices import Choice, fit
from mmkmax.fitting.profile import Profile, value_range_of
from mmkmax.fitting.source import Code, source
from mmkmax.structures import ClassList

# What the new config writes over. It tests as it validates.
_REPLACED = re.compile(
    r"test_dataloader|\w+_evaluator|(model\.)?classes|data_root|\w+_pipeline"
    r"|\w+\.dataset\.(?!pipeline|min_labelled_pixels)"
)


def write_config(
    base: str | Path,
    train: Split,
    val: Split,
    out: Path,
    exif: str = "apply",
    options: Mapping[str, Any] | None = None,
    *,
    test: Split | None = None,
    labels: Mapping[str, Any] | None = None,
    fitted: bool = False,
    force: bool = False,
) -> list[Choice]:
    """Write a config that inherits `base`, after checking that the splits' files are there.

    Args:
        labels: Settings of `KMaXPanopticDataset`, for every split.
        fitted: Suit the size, queries and schedule to the data, and return those choices.
    """
    base_path, options = find_config(base).resolve(), dict(options or {})
    if out.suffix != ".py" or out.resolve() == base_path:
        raise InputError(f"{out}: the new config must be a .py file other than its base")
    if not force:
        placement.check_replaceable(out)
    for key in filter(_REPLACED.match, options):
        raise InputError(f"the option {key} would be lost; set it in the new config instead")
    cfg = load_config(base_path, options)

    splits = dict(train=train, val=val) | (dict(test=test) if test else {})
    labels = dict(exif=exif) | {key: value for key, value in (labels or {}).items() if value}
    classes = _classes([*splits.values()], labels)
    datasets = [_checked(split, classes, labels) for split in splits.values()]
    choices = fit(cfg, Profile.of(datasets[0]), options) if fitted else []
    changes = {key: value for key, value, _ in choices} | options
    if fitted and "value_range" not in labels and (value_range := value_range_of(datasets)):
        labels["value_range"] = value_range
        choices.append(Choice("value_range", value_range, "the images have more than 8 bits"))

    paths = [os.path.normpath(path.absolute()) for split in splits.values() for path in split]
    root = Path(os.path.commonpath(paths))
    lines = [
        f"_base_ = {placement.base_source(base, base_path, out)}",
        "",
        f"data_root = {placement.data_root_source(root, out)}",
        "",
    ]
    cfg = load_config(base_path, changes)
    lines += change_lines(cfg, changes, {key: reason for key, _, reason in choices})
    settings = _settings(cfg, classes, splits, root, labels)
    lines += ["", *(f"{k} = {source(value, used=len(k) + 3)}" for k, value in settings.items())]
    placement.write_marked(out, "\n".join(lines) + "\n")
    return choices


def _classes(splits: Sequence[Split], labels: Mapping[str, Any]) -> ClassList:
    """The training file's, then any that only the others have."""
    classes = None
    for split in splits:
        file = AnnotationFile(split.annotations)
        file.overrule(labels.get("things", ()), labels.get("stuff", ()))
        classes = file.extend_classes(classes) if classes else file.classes()
    assert classes is not None
    return classes.with_stuff(labels["background"]) if "background" in labels else classes


def _checked(split: Split, classes: ClassList, labels: Mapping[str, Any]) -> KMaXPanopticDataset:
    folders = dict(img=str(split.images), seg=str(split.masks))
    return KMaXPanopticDataset(
        classes.entries(), folders, ann_file=str(split.annotations), **labels
    )


def _settings(
    cfg: Config,
    classes: ClassList,
    splits: Mapping[str, Split],
    root: Path,
    labels: Mapping[str, Any],
) -> dict[str, Any]:
    is_ours = is_panoptic_kmax(cfg)
    classes = classes if is_ours else peers.things_first(classes)
    settings: dict[str, Any] = dict(classes=[one._asdict() for one in classes])
    shared = dict(
        _delete_=True,
        type="mmdet.KMaXPanopticDataset",
        classes=Code("classes"),
        data_root=Code("data_root"),
        **labels,
    )
    settings |= (
        dict(model=dict(classes=Code("classes"))) if is_ours else peers.settings(cfg, classes)
    )
    for name, split in splits.items():
        loader = "train_dataloader" if name == "train" else "val_dataloader"
        old = dataset_configs(cfg[loader].dataset)[0]
        file, images, masks = (Path(os.path.relpath(path, root)).as_posix() for path in split)
        dataset: dict[str, Any] = dict(ann_file=file, data_prefix=dict(img=images, seg=masks))
        if name != "train":
            dataset["test_mode"] = True
        elif old.get("min_labelled_pixels"):
            dataset["min_labelled_pixels"] = old.min_labelled_pixels
        if inherits_pipeline(cfg, loader):
            dataset["pipeline"] = Code(f"_base_.{loader}.dataset.pipeline")
        else:
            dataset["pipeline"] = peers.pipeline(cfg, old, name)
        settings.setdefault(f"{name}_dataloader", {})["dataset"] = shared | dataset
    settings.setdefault("test_dataloader", Code("val_dataloader"))
    settings.setdefault("val_evaluator", dict(_delete_=True, type="KMaXMetric"))
    return settings | dict(test_evaluator=Code("val_evaluator"))

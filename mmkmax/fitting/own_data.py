"""Pointing a config at a user's own data."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mmengine.config import ConfigDict

from mmkmax.configuration.parts import assign, dataset_configs
from mmkmax.configuration.splits import joined
from mmkmax.datasets.data_folder import Split
from mmkmax.files.images import Reading
from mmkmax.fitting import baselines
from mmkmax.structures import resolve_classes

SplitSpec = str | Sequence[str]


class Use(NamedTuple):
    """A split as one of a loader's datasets."""

    split: SplitSpec
    settings: Mapping[str, Any]  # of `KMaXPanopticDataset`
    repeats: int = 1


def use_dataset(
    base: ConfigDict,
    data_root: str | Path,
    classes: Sequence[Mapping[str, Any]],
    *,
    train: SplitSpec,
    val: SplitSpec,
    test: SplitSpec | None = None,
    exif: str = "apply",
    **labels: Any,
) -> None:
    """In a config's file: give `_base_` these classes, and these datasets in place of its own.

    Args:
        base: The file's `_base_`.
        data_root: The data's folder.
        classes: A dict for each class, with its `name` and `isthing`, and optionally its `id` and
            `color`.
        train, val, test: The name of a split that `import-dataset` wrote in `data_root`, or else
            three paths from there: a COCO panoptic file, its images and its masks. Without `test`,
            the model is tested on `val`.
        exif, labels: Settings of `KMaXPanopticDataset`, for every split.
    """
    splits = dict(train=train, val=val, test=test or val)
    uses = {name: [Use(split, dict(exif=exif, **labels))] for name, split in splits.items()}
    for key, value in data_overrides(base, data_root, classes, uses).items():
        assign(base, key, value)


def data_overrides(
    base: ConfigDict,
    data_root: str | Path,
    classes: Sequence[Mapping[str, Any]],
    uses: Mapping[str, Sequence[Use]],
    has_rest: bool = False,
) -> dict[str, Any]:
    """The settings that `use_dataset` replaces, by their dotted keys.

    `has_rest` says that some pixels are the rest of an exhaustive set.
    """
    task = baselines.task_of(base)
    overrides: dict[str, Any] = dict(data_root=str(data_root), classes=classes)
    if metainfo := base.get("metainfo"):  # its classes would overrule these
        overrides["metainfo"] = {key: metainfo[key] for key in metainfo.keys() & {"flip_pairs"}}
    if task == "kmax":
        overrides["model.classes"] = classes
    else:
        overrides.update(baselines.model_overrides(base, resolve_classes(classes)))
    if not base.get("test_dataloader"):
        overrides["test_dataloader"] = base.val_dataloader

    shared = dict(type="mmdet.KMaXPanopticDataset", classes=classes, data_root=str(data_root))
    for name, own in uses.items():
        side, is_repeated = name.replace("test", "val"), name == "train" and len(own) > 1
        datasets = [
            shared | _files(split) | dict(settings) | _kept(base, side, Reading.of(settings))
            for split, settings, _ in own
        ]
        for one in datasets if task == "semantic" and has_rest else ():
            one["pipeline"] = baselines.with_rest(one["pipeline"], side)
        if is_repeated:
            datasets = [
                dict(type="RepeatDataset", times=use.repeats, dataset=dataset)
                for use, dataset in zip(own, datasets)
            ]
        dataset = joined(datasets)
        if name == "train" and _mixes_images(outer := base.train_dataloader.dataset):
            dataset = dict(outer, dataset=dataset)
        overrides[f"{name}_dataloader.dataset"] = dataset
    metric = dict(type="KMaXMetric")
    if task == "semantic":
        metric = dict(type="mmdet.KMaXMetric" if has_rest else "IoUMetric")
    return overrides | dict(val_evaluator=metric, test_evaluator=metric)


def _mixes_images(dataset: Any) -> bool:
    """Whether it is a wrapper that ends the pipeline. Others only repeat or join datasets."""
    return "dataset" in dataset and "pipeline" in dataset


def _files(split: SplitSpec) -> dict[str, Any]:
    file, images, masks = Split.in_folder(Path(), split) if isinstance(split, str) else split
    return dict(ann_file=str(file), data_prefix=dict(img=str(images), seg=str(masks)))


def _kept(base: ConfigDict, split: str, reading: Reading) -> dict[str, Any]:
    """What the new dataset keeps of the base's own."""
    outer = base[f"{split}_dataloader"].dataset
    old = dataset_configs(outer)[0]
    task = baselines.task_of(base)
    is_ready = task == "kmax" and "pipeline" in outer and "dataset" not in outer
    kept: dict[str, Any] = dict(
        pipeline=outer.pipeline
        if is_ready
        else baselines.pipeline(task, old.pipeline, split, reading)
    )
    if split != "train":
        kept["test_mode"] = True
    elif least := outer.get("min_labelled_pixels", old.get("min_labelled_pixels")):
        kept["min_labelled_pixels"] = least
    return kept

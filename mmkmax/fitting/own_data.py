"""Pointing a config at a user's own data."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mmengine.config import ConfigDict

from mmkmax.configuration.loading import dataset_configs, is_panoptic_kmax
from mmkmax.datasets.data_folder import Split
from mmkmax.files.images import Reading
from mmkmax.fitting import baselines
from mmkmax.structures import resolve_classes

SplitSpec = str | Sequence[str]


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
        train, val, test: The name of a split that `import-dataset` wrote in `data_root`, or else
            three paths from there: a COCO panoptic file, its images and its masks. Without `test`,
            the model is tested on `val`.
        exif, labels: Settings of `KMaXPanopticDataset`, for every split.
    """
    base.data_root, base.classes = str(data_root), copy.deepcopy(classes)
    base.val_evaluator = dict(type="KMaXMetric")
    if is_panoptic_kmax(base):
        base.model.classes = copy.deepcopy(classes)
    else:
        baselines.adapt(base, resolve_classes(classes))
    base.test_evaluator = copy.deepcopy(base.val_evaluator)

    shared = dict(type="mmdet.KMaXPanopticDataset", classes=classes, data_root=base.data_root)
    shared |= dict(exif=exif, **labels)
    training, testing = (_kept(base, split, Reading.of(shared)) for split in ("train", "val"))
    base.test_dataloader = base.get("test_dataloader") or copy.deepcopy(base.val_dataloader)
    for name, split in dict(train=train, val=val, test=test or val).items():
        dataset = shared | _files(split) | (training if name == "train" else testing)
        if name == "train" and _mixes_images(outer := base.train_dataloader.dataset):
            dataset = dict(outer, dataset=dataset)
        base[f"{name}_dataloader"].dataset = copy.deepcopy(dataset)


def _mixes_images(dataset: Any) -> bool:
    """A wrapper that ends the pipeline. Others only repeat or join the base's own data."""
    return "dataset" in dataset and "pipeline" in dataset


def _files(split: SplitSpec) -> dict[str, Any]:
    file, images, masks = Split.in_folder(Path(), split) if isinstance(split, str) else split
    return dict(ann_file=str(file), data_prefix=dict(img=str(images), seg=str(masks)))


def _kept(base: ConfigDict, split: str, reading: Reading) -> dict[str, Any]:
    """What the new dataset keeps of the base's own."""
    outer = base[f"{split}_dataloader"].dataset
    old = dataset_configs(outer)[0]
    is_ready = is_panoptic_kmax(base) and "pipeline" in outer and "dataset" not in outer
    kept: dict[str, Any] = dict(
        pipeline=outer.pipeline
        if is_ready
        else baselines.pipeline(base, old.pipeline, split, reading)
    )
    if split != "train":
        kept["test_mode"] = True
    elif old.get("min_labelled_pixels"):
        kept["min_labelled_pixels"] = old.min_labelled_pixels
    return kept

"""MMSegmentation's datasets take the files with one suffix, and say nothing of the others."""

import logging
from collections import Counter
from pathlib import Path
from typing import Any

from mmengine.logging import print_log
from mmengine.registry import DATASETS

from mmkmax.configuration.parts import dataset_configs
from mmkmax.errors import InputError, first_few
from mmkmax.files.names import IMAGE_SUFFIXES, list_images


def check_stock_folders(dataset_cfg: Any) -> list[str]:
    """Refuse suffixes that fit no file, and return warnings of images that are left out."""
    folders = dataset_cfg.get("data_prefix") or {}
    if "img_path" not in folders or dataset_cfg.get("ann_file") or dataset_cfg.get("backend_args"):
        return []
    dataset = DATASETS.build(dict(dataset_cfg, lazy_init=True, pipeline=[]))
    if not hasattr(dataset, "img_suffix") or "://" in dataset.data_prefix["img_path"]:
        return []
    images, suffix = Path(dataset.data_prefix["img_path"]), dataset.img_suffix
    names = list_images(images, {*IMAGE_SUFFIXES, Path(f"a{suffix}").suffix.lower()})
    stems = [name.removesuffix(suffix) for name in names if name.endswith(suffix)]
    if not stems:
        raise InputError(f"{images}: no image ends in {suffix!r}; {_advice('img_suffix', names)}")
    if labels := dataset.data_prefix.get("seg_map_path"):
        _check_labels(Path(labels), stems, dataset.seg_map_suffix)
    is_shared = labels and Path(labels) == images
    others = [
        name
        for name in names
        if not name.endswith(suffix) and not (is_shared and name.endswith(dataset.seg_map_suffix))
    ]
    if not others:
        return []
    return [
        f"{images}: {len(others)} image(s) do not end in {suffix!r}, and are left out: "
        f"{first_few(others)}. Rename them, or use `mmkmax import-dataset`, which takes any suffix"
    ]


def _check_labels(folder: Path, stems: list[str], suffix: str) -> None:
    if not any((folder / (stem + suffix)).is_file() for stem in stems):
        advice = _advice("seg_map_suffix", list_images(folder))
        raise InputError(
            f"{folder / stems[0]}{suffix}: no such file, nor any other label; {advice}"
        )


def _advice(setting: str, names: list[str]) -> str:
    commonest = Counter(Path(name).suffix for name in names).most_common(1)[0][0]
    example = next(name for name in names if name.endswith(commonest))
    return f"set the dataset's `{setting}` to fit names such as {example!r}"


def warn_of_stock_folders(loader: Any) -> None:
    """Run `check_stock_folders` on each dataset of a loader's config, and log its warnings."""
    is_config = isinstance(loader, dict) and isinstance(loader.get("dataset"), dict)
    for dataset_cfg in dataset_configs(loader["dataset"]) if is_config else ():
        for warning in check_stock_folders(dataset_cfg):
            print_log(warning, "current", logging.WARNING)

"""A short config for a user's own data."""

import re
from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from mmengine.config import Config

from mmkmax.configuration import peers
from mmkmax.configuration.loading import dataset_configs, find_config, is_panoptic_kmax, load_config
from mmkmax.configuration.source import Code, source
from mmkmax.datasets import KMaXPanopticDataset
from mmkmax.errors import InputError
from mmkmax.files.annotations import AnnotationFile
from mmkmax.files.writing import write_text

# What the new config writes over. It tests as it validates.
_REPLACED = re.compile(
    r"test_dataloader|\w+_evaluator|model\.classes|\w+\.dataset\.(?!pipeline|min_labelled_pixels)"
)


class Split(NamedTuple):
    annotations: Path
    images: Path
    masks: Path


def write_config(
    base: str | Path,
    train: Split,
    val: Split,
    out: Path,
    exif: str = "apply",
    options: Mapping[str, Any] | None = None,
) -> None:
    """Write a config that inherits `base`, after checking that both splits' files are there."""
    base_path = find_config(base).resolve()
    if out.suffix != ".py" or out.resolve() == base_path:
        raise InputError(f"{out}: the new config must be a .py file other than its base")
    cfg = load_config(base_path, options)
    classes = AnnotationFile(val.annotations).extend_classes(
        AnnotationFile(train.annotations).classes()
    )
    for split in (train, val):
        folders = dict(img=str(split.images), seg=str(split.masks))
        KMaXPanopticDataset(classes.entries(), folders, ann_file=str(split.annotations))

    is_ours = is_panoptic_kmax(cfg)
    if not is_ours:
        classes = peers.things_first(classes)
    settings: dict[str, Any] = dict(classes=[one._asdict() for one in classes])
    settings |= (
        dict(model=dict(classes=Code("classes"))) if is_ours else peers.settings(cfg, classes)
    )
    for name, split in (("train", train), ("val", val)):
        old = dataset_configs(cfg[f"{name}_dataloader"].dataset)[0]
        is_wrapped = "pipeline" not in cfg[f"{name}_dataloader"].dataset
        pipeline = Code(f"_base_.{name}_dataloader.dataset.pipeline")
        dataset = dict(
            _delete_=True,
            type="mmdet.KMaXPanopticDataset",
            classes=Code("classes"),
            ann_file=split.annotations.resolve(),
            data_prefix=dict(img=split.images.resolve(), seg=split.masks.resolve()),
            exif=exif,
            pipeline=pipeline if is_ours and not is_wrapped else peers.pipeline(cfg, old, name),
        )
        if name == "val":
            dataset["test_mode"] = True
        elif old.get("min_labelled_pixels"):
            dataset["min_labelled_pixels"] = old.min_labelled_pixels
        settings.setdefault(f"{name}_dataloader", {})["dataset"] = dataset
    settings.setdefault("val_evaluator", dict(_delete_=True, type="KMaXMetric"))
    settings.update(test_dataloader=Code("val_dataloader"), test_evaluator=Code("val_evaluator"))

    lines = [f"_base_ = {source(base_path)}"]
    for key, value in (options or {}).items():
        lines.append(_assignment(cfg, key, value))
        if re.match(r"val_dataloader\.(?!dataset)", key):
            lines.append(lines[-1].replace("val_dataloader", "test_dataloader", 1))
    lines += [
        "",
        *(f"{key} = {source(value, used=len(key) + 3)}" for key, value in settings.items()),
    ]
    write_text(out, "\n".join(lines) + "\n")


def _assignment(cfg: Config, key: str, value: Any) -> str:
    """A line that changes one of the base's settings in place."""
    parts = key.split(".")
    if _REPLACED.match(key):
        raise InputError(f"the option {key} would be lost; set it in the new config instead")
    keys = [int(part) if part.isdecimal() else part for part in parts]
    try:
        reduce(lambda parent, child: parent[child], keys[:-1], Config.fromfile(cfg.filename))
    except (LookupError, TypeError):
        raise InputError(f"{cfg.filename}: the option {key} does not fit the config") from None
    return f"_base_{''.join(f'[{source(child)}]' for child in keys)} = {source(value)}"

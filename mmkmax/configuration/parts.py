"""Finding the parts of a config: its datasets, its transforms and whatever else has a type."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mmengine.config import Config

Keys = tuple[str | int, ...]

LOADERS = "train_dataloader", "val_dataloader", "test_dataloader"
_NO_PARTS = "classes", "applied_settings"  # a long list, and a record of variables


class Part(NamedTuple):
    """A dict within a config."""

    keys: Keys  # that lead to it
    settings: Any  # the dict itself, and not a copy
    package: str  # in which its type is looked up
    name: str  # of its type; empty if it has none

    def path(self, key: str) -> str:
        """The dotted name of one of its settings, as `--cfg-options` takes it."""
        return ".".join(map(str, (*self.keys, key)))

    @property
    def is_spare(self) -> bool:
        """Whether it is in a variable such as `train_pipeline`, of which datasets hold copies."""
        return str(self.keys[0]).endswith("_pipeline")

    def is_within(self, keys: Keys) -> bool:
        """Whether it is the part at these keys, or lies inside that."""
        return self.keys[: len(keys)] == keys


def parts_of(setting: Any, keys: Keys = (), scope: str = "mmdet") -> Iterator[Part]:
    """Every dict within a config or a part of one, outermost first."""
    if isinstance(setting, Mapping | Config):
        scope = setting.get("_scope_") or setting.get("default_scope") or scope
        kind = setting.get("type", "")
        kind = f"{kind.__module__}.{kind.__name__}" if isinstance(kind, type) else str(kind)
        *packages, name = kind.split(".")
        if keys:
            yield Part(keys, setting, [*packages, scope][0], name)
        for key, value in setting.items():
            if key not in _NO_PARTS:
                yield from parts_of(value, (*keys, key), scope)
    elif isinstance(setting, list | tuple):
        for index, value in enumerate(setting):
            yield from parts_of(value, (*keys, index), scope)


def dataset_configs(dataset: Any) -> list[Any]:
    """The datasets inside any wrappers, such as `ConcatDataset` and `RepeatDataset`."""
    inner = dataset.get("datasets") or ([dataset["dataset"]] if "dataset" in dataset else None)
    return [leaf for one in inner for leaf in dataset_configs(one)] if inner else [dataset]


def images_of(dataset: Any) -> dict[str, Any]:
    """Give those settings of a dataset that say which images it has."""
    keys = "data_root", "ann_file", "data_prefix", "indices"
    return {key: dataset[key] for key in keys if dataset.get(key) is not None}


def datasets_of(cfg: Config) -> list[Part]:
    """The datasets of all three data loaders, without their wrappers."""
    return [
        part
        for loader in LOADERS
        for part in parts_of(cfg.get(loader), (loader,))
        if "pipeline" in part.settings and "dataset" not in part.settings
    ]


def assign(cfg: Any, path: str, value: Any) -> None:
    """Replace the setting at a dotted path. Unlike an option, a dict is not merged."""
    *parents, last = path.split(".")
    for key in parents:
        cfg = cfg[int(key)] if isinstance(cfg, list | tuple) else cfg[key]
    cfg[int(last) if isinstance(cfg, list) else last] = copy.deepcopy(value)

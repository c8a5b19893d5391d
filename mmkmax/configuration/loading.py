"""Finding and reading configs."""

import copy
import difflib
import os
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mmengine.config import Config
from mmengine.utils import import_modules_from_strings

from mmkmax.compat.package_paths import config_root
from mmkmax.configuration.pretrained import without_pretrained
from mmkmax.configuration.variables import apply_variables, warn_of_unused_variables
from mmkmax.errors import InputError
from mmkmax.saved_model.config import lack_of_data, saved_config
from mmkmax.saved_model.folder import is_saved_model

_NOT_CONFIGS = {
    ".onnx": "an exported graph, which only `predict` and the inferencer run",
    **dict.fromkeys((".pth", ".pt", ".ckpt"), "a checkpoint, which must come after its config"),
}


def shipped_configs() -> dict[str, Path]:
    paths = sorted(config_root().rglob("*.py"))
    return {path.stem: path for path in paths if "_base_" not in path.parts}


def find_config(name: str | Path) -> Path:
    """Take a path, the name of a shipped config, or a peer's, as in `mmdet::folder/name.py`."""
    if is_saved_model(name):  # nothing may take its config.json for a program
        raise lack_of_data(name)
    if kind := _NOT_CONFIGS.get(Path(name).suffix.lower()):
        raise InputError(f"{name}: this is not a config, but {kind}")
    if Path(name).is_file():
        return Path(name)
    package, separator, relative = str(name).partition("::")
    spec = find_spec(package) if separator and package.isidentifier() else None
    if spec and spec.origin:
        root = config_root() if package == "mmkmax" else Path(spec.origin).parent / ".mim/configs"
        if (root / relative).is_file():
            return root / relative
    shipped, stem = shipped_configs(), Path(name).name.removesuffix(".py")
    # A path to another folder means the user's own file, and must not fall back on ours.
    if stem in shipped and shipped[stem].with_suffix("").match(str(name).removesuffix(".py")):
        return shipped[stem]
    if Path(name).is_dir():
        raise InputError(f"{name}: this folder is neither a config nor a saved model")
    hint = "".join(
        f". Did you mean {match}?" for match in difflib.get_close_matches(stem, shipped, 1)
    )
    raise InputError(f"{name}: no such config file, shipped config or saved model{hint}")


def is_same_config(one: str | Path, other: str | Path) -> bool:
    """Whether both name one config file, which a saved model does not."""
    if is_saved_model(one) or is_saved_model(other):
        return False
    return find_config(one).samefile(find_config(other))


def load_config(config: str | Path | Config, options: Mapping[str, Any] | None = None) -> Config:
    """Read a config as `find_config` names it, or a saved model's, and apply dotted `options`."""
    cfg = read_config(config, options)
    if "model" not in cfg:
        raise InputError(f"{cfg.filename}: the config has no `model`")
    return cfg


def read_config(config: str | Path | Config, options: Mapping[str, Any] | None = None) -> Config:
    """The same for any config, such as a dataset's alone."""
    _import_as_asked(options or {})
    if isinstance(config, Config):
        cfg = copy.deepcopy(config)
    elif isinstance(config, dict):
        cfg = Config(copy.deepcopy(config))
    elif not isinstance(config, str | os.PathLike):
        raise InputError(f"a config must be a path, a name or a `Config`, not {config!r}")
    elif is_saved_model(os.fspath(config)):
        cfg = saved_config(os.fspath(config))
    else:
        path = find_config(os.fspath(config))
        try:
            cfg = Config.fromfile(path)
        except Exception as error:  # a config is a program, and can fail in any way
            raise InputError(f"{path}: {type(error).__name__}: {error}") from error
        warn_of_unused_variables(cfg)
    try:
        cfg.merge_from_dict(apply_variables(cfg, options or {}))
    except (KeyError, TypeError) as error:
        raise InputError(f"{cfg.filename}: the options do not fit the config: {error}") from None
    return cfg


def _import_as_asked(options: Mapping[str, Any]) -> None:
    """MMEngine imports only what a config's file lists, and a saved model may list nothing."""
    modules = options.get("custom_imports.imports")
    try:
        import_modules_from_strings(modules or options.get("custom_imports", {}).get("imports"))
    except ImportError as error:
        raise InputError(f"`custom_imports`: {error}; is its folder in PYTHONPATH?") from error


def is_panoptic_kmax(cfg: Config) -> bool:
    """Subclasses have other type names, but no other model takes `classes`."""
    return "classes" in cfg.model


def is_semantic(cfg: Config) -> bool:
    """One of MMSegmentation's segmentors, with our head or another."""
    return "decode_head" in cfg.model


def is_kmax(cfg: Config) -> bool:
    """Panoptic, or semantic inside MMSegmentation's segmentor."""
    return is_panoptic_kmax(cfg) or "cluster_decoder" in cfg.model.get("decode_head", {})


def dataset_configs(dataset: Any) -> list[Any]:
    """The datasets inside any wrappers, such as `ConcatDataset` and `RepeatDataset`."""
    inner = dataset.get("datasets") or ([dataset["dataset"]] if "dataset" in dataset else None)
    return [leaf for one in inner for leaf in dataset_configs(one)] if inner else [dataset]


def is_trained_on(cfg: Config, split: str) -> bool:
    """Whether the images of "val" or "test" are the training set's, as when there are no others."""

    def files(name: str) -> list[Any]:
        loader = cfg.get(f"{name}_dataloader")
        keys = "data_root", "ann_file", "data_prefix", "indices"
        return [[*map(one.get, keys)] for one in dataset_configs(loader.dataset)] if loader else []

    return bool(files(split)) and all(one in files("train") for one in files(split))


def skip_pretrained(cfg: Config) -> None:
    """Do not download ImageNet weights that a checkpoint is about to replace."""
    cfg.model = without_pretrained(cfg.model, scope_of(cfg))


def scope_of(cfg: Config) -> str:
    return cfg.get("default_scope") or "mmdet"

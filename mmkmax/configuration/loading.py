"""Finding and reading configs."""

import copy
import difflib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mmengine.config import Config
from mmengine.utils import import_modules_from_strings

from mmkmax.compat.package_paths import config_root
from mmkmax.configuration.parts import dataset_configs, images_of
from mmkmax.configuration.pretrained import without_pretrained
from mmkmax.configuration.resolving import finish_reading, is_ours, merge_options, refuse_unread
from mmkmax.errors import InputError
from mmkmax.saved_model.config import lack_of_data, saved_config
from mmkmax.saved_model.folder import is_saved_model

_NOT_CONFIGS = {
    ".onnx": "an exported graph, which only `predict` and the inferencer run",
    **dict.fromkeys((".pth", ".pt", ".ckpt"), "a checkpoint, which must come after its config"),
}


def shipped_configs() -> dict[str, Path]:
    """The paths of mmkmax's own configs, by name."""
    paths = sorted(config_root().rglob("*.py"))
    return {path.stem: path for path in paths if "_base_" not in path.parts}


def find_config(name: str | Path) -> Path:
    """Return the path of a config's file.

    Args:
        name: A path, a shipped config's name, or a package's config, as in `mmdet::folder/name.py`.
    """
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
    """Read a model's config, and return it as a new `Config`.

    Args:
        config: Whatever `find_config` takes, a saved model, or a `Config`, which stays unchanged.
        options: What `--cfg-options` would give, as a dict with dotted keys.
    """
    cfg = read_config(config, options)
    if "model" not in cfg:
        raise InputError(f"{cfg.filename}: the config has no `model`")
    return cfg


def read_config(config: str | Path | Config, options: Mapping[str, Any] | None = None) -> Config:
    """Read any config as `load_config` does, even one that has no model."""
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
        with _blaming(path):
            cfg = Config.fromfile(path)
            if not is_ours(cfg):
                finish_reading(cfg)
    try:
        refuse_unread(cfg, options or {})
        merge_options(cfg, options or {})
    except (KeyError, TypeError) as error:
        raise InputError(f"{cfg.filename}: the options do not fit the config: {error}") from None
    except InputError as error:
        raise InputError(f"{cfg.filename}: {error}") from None
    return cfg


def read_unfilled(name: str | Path) -> Config:
    """A config as its files write it, with nothing yet taken from `input` or `metainfo`."""
    with _blaming(path := find_config(name)):
        settings, text, _ = Config._file2dict(str(path), lazy_import=False)
    cfg = Config(cfg_text=text, filename=path)
    cfg.update(settings)
    return cfg


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Report any failure as one line about this file. A config is a program, and can fail."""
    try:
        yield
    except Exception as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{path}: {kind}{error}") from error


def _import_as_asked(options: Mapping[str, Any]) -> None:
    """Import the modules that the options list, since MMEngine imports only those of a file."""
    modules = options.get("custom_imports.imports")
    try:
        import_modules_from_strings(modules or options.get("custom_imports", {}).get("imports"))
    except ImportError as error:
        raise InputError(f"`custom_imports`: {error}; is its folder in PYTHONPATH?") from error


def is_panoptic_kmax(cfg: Config) -> bool:
    """Whether the model is a `KMaXDeepLab` or a subclass. No other model takes `classes`."""
    return "classes" in cfg.model


def is_semantic(cfg: Config) -> bool:
    """Whether the model is one of MMSegmentation's segmentors, with our head or another."""
    return "decode_head" in cfg.model


def kmax_head(cfg: Config) -> str | None:
    """The key of a kMaX-DeepLab's head in its model: "head" or "decode_head". None for others."""
    if is_panoptic_kmax(cfg):
        return "head"
    return "decode_head" if "cluster_decoder" in cfg.model.get("decode_head", {}) else None


def is_kmax(cfg: Config) -> bool:
    """Whether the model is a kMaX-DeepLab, either panoptic or semantic."""
    return kmax_head(cfg) is not None


def is_trained_on(cfg: Config, split: str) -> bool:
    """Whether the images of "val" or "test" are the training set's, as when there are no others."""

    def files(name: str) -> list[Any]:
        loader = cfg.get(f"{name}_dataloader")
        return [*map(images_of, dataset_configs(loader.dataset))] if loader else []

    return bool(files(split)) and all(one in files("train") for one in files(split))


def work_dir_of(cfg: Config, given: str | Path | None = None) -> Path:
    """Give the folder for a config's results: the given one, its own, or `work_dirs/NAME`."""
    return Path(given or cfg.get("work_dir") or Path("work_dirs", Path(cfg.filename or "run").stem))


def skip_pretrained(cfg: Config) -> None:
    """Do not download ImageNet weights that a checkpoint is about to replace."""
    cfg.model = without_pretrained(cfg.model, scope_of(cfg))


def scope_of(cfg: Config) -> str:
    """The package in whose registries the config's types are looked up."""
    return cfg.get("default_scope") or "mmdet"

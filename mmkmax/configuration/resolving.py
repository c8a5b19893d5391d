"""Finishing a config, once its files are merged and again after each change by options."""

import inspect
import logging
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from mmengine.config import Config
from mmengine.logging import print_log
from mmengine.runner import Runner

from mmkmax.compat import config_hooks
from mmkmax.configuration import variables
from mmkmax.configuration.input import (
    FILLED,
    SETTINGS,
    arguments_for,
    fill_input,
    input_of,
    is_in_effect,
    require_steps,
)
from mmkmax.configuration.metainfo import fill_classes, is_overruled
from mmkmax.configuration.parts import parts_of
from mmkmax.configuration.thresholds import idle_thresholds
from mmkmax.errors import InputError
from mmkmax.structures.merging import WITHOUT_THINGS

_PIPELINES = "train_pipeline", "test_pipeline"
_COPIED = *variables.NAMES, *_PIPELINES, "classes", "num_classes", "pretrained"  # by their users
_OVERRULED = "Set the classes in the `metainfo` that overrules it: a dataset's own, or the config's"
_OPTIONAL_KEYS = {  # which a config need not have
    *inspect.signature(Runner).parameters,
    *("runner_type", "strategy", "compile", "sync_bn", "find_unused_parameters", "custom_imports"),
    *("model_wrapper_cfg", "activation_checkpointing", "efficient_conv_bn_eval", "fitting"),
    *("input", "metainfo"),
}


def install() -> None:
    """Have MMEngine finish our configs, so that they mean the same in any tool."""
    config_hooks.install(is_ours, finish_reading, merge_options)


def is_ours(cfg: Config) -> bool:
    """Whether a config uses mmkmax. Others are never touched unless our own commands read them."""
    names_us = any("mmkmax" in str(cfg.get(key)) for key in ("custom_imports", "train_pipeline"))
    return names_us or cfg.get("runner_type") == "KMaXRunner" or variables.WATCHED in cfg


def finish_reading(cfg: Config) -> None:
    """Fill in a config that has just been read, and point out what its file sets in vain."""
    variables.prefer_later_input(cfg)
    _fill(cfg)
    if cfg.filename and (path := Path(cfg.filename)).suffix == ".py" and path.is_file():
        _warn_of_unused(cfg, path.read_text(encoding="utf-8"))
    variables.update_variables(cfg)


def _fill(cfg: Config) -> None:
    variables.apply_assigned(cfg)
    fill_input(cfg)
    fill_classes(cfg)


def merge_options(cfg: Config, options: Mapping[str, Any], *args: Any, **kwargs: Any) -> None:
    """Apply options in place, with whatever a program has assigned, and check their effect."""
    before = input_of(cfg)
    _fill(cfg)
    if options:
        _merge(cfg, options, *args, **kwargs)
    for name, value in input_of(cfg).items():
        if value != before.get(name) and name not in options:
            _require_effect(cfg, name, value)
    if (size := input_of(cfg).get("size")) != before.get("size") and size:
        _warn_of_other_sizes(cfg, size)
    variables.update_variables(cfg)


def _merge(cfg: Config, options: Mapping[str, Any], *args: Any, **kwargs: Any) -> None:
    """Merge the shared settings first, and then the options that may refine them."""
    for name in variables.NAMES:
        if name in options:
            variables.set_by_name(cfg, name, options[name])
    shared = {key: one for key, one in options.items() if key.partition(".")[0] == "input"}
    config_hooks.plain_merge(cfg, shared)
    fill_input(cfg)
    others = {key: options[key] for key in options if key not in (*shared, *variables.NAMES)}
    config_hooks.plain_merge(cfg, others, *args, **kwargs)
    fill_input(cfg)
    fill_classes(cfg)
    for key, value in others.items():
        if is_overruled(cfg, key, value):
            raise InputError(f"the option `{key}` has no effect. {_OVERRULED}")
    if idle := idle_thresholds(cfg, str({key: others[key] for key in others if "model" in key})):
        _warn(f"Setting `{'` and `'.join(idle)}` has no effect. {WITHOUT_THINGS}")


def _require_effect(cfg: Config, name: str, value: Any) -> None:
    """Refuse a setting of `input` that no step follows."""
    require_steps(cfg, name)
    if not is_in_effect(cfg, name, value):
        raise InputError(
            f"`input.{name}` has no effect, as every step states its own. Take it out of the "
            f"steps, or overwrite them with the option `{name}=…`"
        )


def refuse_unread(cfg: Config, options: Collection[str]) -> None:
    """Refuse an option that nothing reads, and point out one that changes only a variable."""
    for key in options:
        variable = key.partition(".")[0]
        if variable in _COPIED and key not in variables.NAMES:
            _warn(f"Setting `{key}` has no effect: set it in the dataloader or model that uses it")
        elif variable not in cfg and variable not in (*_OPTIONAL_KEYS, *variables.NAMES):
            raise InputError(f"nothing reads the option `{key}`")


def _warn_of_unused(cfg: Config, text: str) -> None:
    """Point out what a file assigns in vain, as when its base has already used its own value."""
    for name in {*re.findall(r"^(\w+) *=", text, re.M)} & {*cfg}:
        if cure := _cure_if_unused(cfg, name, text):
            _warn(f"{cfg.filename} sets `{name}` but never uses it, so it has no effect. {cure}")
    if FILLED not in text and (idle := idle_thresholds(cfg, text)):
        _warn(f"{cfg.filename} sets `{'` and `'.join(idle)}` to no effect. {WITHOUT_THINGS}")
    for name, value in input_of(cfg).items() if FILLED not in text else ():
        if variables.position_in_input(text, name) >= 0:
            try:
                _require_effect(cfg, name, value)
            except InputError as error:
                _warn(f"{cfg.filename}: {error}")


def _cure_if_unused(cfg: Config, name: str, text: str) -> str | None:
    """How to put a top-level variable to use. None if it is in use, or is no concern of ours."""
    if name in _PIPELINES:
        used = [part.settings["pipeline"] for part in parts_of(cfg) if "pipeline" in part.settings]
        return "Give it to a dataset, as its `pipeline`" if used and cfg[name] not in used else None
    if FILLED not in text and is_overruled(cfg, name, cfg[name]):
        return _OVERRULED
    is_plain = name in variables.NAMES and is_ours(cfg) and variables.WATCHED not in cfg
    if not is_plain or variables.is_used(cfg, name):
        return None
    return f"Write `input = dict({name}={name})`" if name in SETTINGS else "Give it to each dataset"


def _warn_of_other_sizes(cfg: Config, size: tuple[int, int]) -> None:
    """Point out the crops and resizes that a new size does not reach."""
    reached = {one.part.keys for one in arguments_for(cfg, "size", size)}
    steps = (part for part in parts_of(cfg) if "pipeline" in part.keys and part.keys not in reached)
    for name in sorted({part.name for part in steps if _has_size(part.name, part.settings)}):
        _warn(f"`size` does not change `{name}`, which keeps sizes of its own")


def _has_size(name: str, step: Mapping[str, Any]) -> bool:
    is_relative = "relative" in step.get("crop_type", "")
    has_sides = step.keys() & {"size", "crop_size", "scale", "scales"}
    return bool(has_sides and re.search("Crop|Resize|Pad", name)) and not is_relative


def warn_of_validation_options(options: Collection[str], unread: str = "val_") -> None:
    """Point out options on `val_…` to a command that reads only `test_…`."""
    for key in options:
        if key.startswith(unread) and (twin := key.replace("val_", "test_", 1)) not in options:
            _warn(f"Setting `{key}` has no effect on this command: set `{twin}`")


def _warn(message: str) -> None:
    print_log(message, "current", logging.WARNING)

"""Settings by their bare names: `size=…` as an option, or as a variable in a config's file.

A name of `input` sets that key, and also overwrites the steps that state a value of their own.
`data_root` moves every dataset.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.input import (
    SETTINGS,
    arguments_for,
    checked,
    input_of,
    is_in_effect,
    require_steps,
)
from mmkmax.configuration.parts import LOADERS, parts_of
from mmkmax.configuration.stock_steps import replace_steps
from mmkmax.errors import InputError

NAMES = "data_root", *SETTINGS
WATCHED = "applied_settings"  # the variables' last values, in a config whose child may assign them


def set_by_name(cfg: Config, name: str, value: Any, only_from: Any = None) -> list[str]:
    """Change a setting in place, and return the dotted keys of any steps' arguments it overwrote.

    With `only_from`, an argument that has another value was set apart, and stays so.
    """
    if name == "data_root":
        _move_data(cfg, value)
        value, overwritten = str(value), []
    else:
        value = checked(name, value)
        overwritten = _set_input(cfg, name, value, only_from)
    cfg[name] = value
    if WATCHED in cfg:
        cfg[WATCHED][name] = cfg[name]
    return overwritten


def _set_input(cfg: Config, name: str, value: Any, only_from: Any) -> list[str]:
    if name == "size" and "size" not in cfg and "size" not in cfg.get("input", ()):
        raise InputError("it has no `size`; set each crop and resize instead")
    require_steps(cfg, name)
    cfg["input"] = {**cfg.get("input", {}), name: value}
    replace_steps(cfg, cfg["input"])
    stated = [one for one in arguments_for(cfg, name, value) if one.is_stated]
    if only_from is not None:
        olds = arguments_for(cfg, name, checked(name, only_from))
        held = {(one.part.keys, one.key) for one in olds if one.is_held}
        stated = [one for one in stated if (one.part.keys, one.key) in held]
    for part, key, argument in stated:
        keeps_chance = name == "flips" and part.name == "PanopticFlip" and argument
        part.settings[key] = (keeps_chance and part.settings[key]) or argument
    return [part.path(key) for part, key, _ in stated]


def _move_data(cfg: Config, root: Any) -> None:
    """Move the datasets under the config's `data_root`, or all of them if they share another."""
    if root is None or isinstance(root, list | tuple):
        raise InputError(f"`data_root` is {root!r}, not a folder")
    parts = [*parts_of(cfg)]
    sets = [part.settings for part in parts if part.keys[0] in LOADERS]
    roots = [one["data_root"] for one in sets if "data_root" in one]
    candidates = cfg.get("data_root"), cfg.get(WATCHED, {}).get("data_root")
    old = next((one for one in candidates if one and one in roots), None)
    if old is None and len({*roots}) != 1:
        raise InputError("its datasets share no `data_root`; set their paths")
    old = old or roots[0]
    for part in parts:
        is_metric = "evaluator" in str(part.keys[0])  # stock metrics have whole paths
        for key, path in [*part.settings.items()]:
            if key == "data_root" and path == old:
                part.settings[key] = str(root)
            elif is_metric and old and isinstance(path, str) and Path(path).is_relative_to(old):
                part.settings[key] = str(root / Path(path).relative_to(old))


def is_used(cfg: Config, name: str) -> bool:
    """Whether any part of the config has the value of this top-level variable."""
    if name == "data_root":
        return any(part.settings.get(name) == cfg[name] for part in parts_of(cfg))
    return is_in_effect(cfg, name, cfg[name])


def assigned_names(cfg: Config) -> list[str]:
    """The watched variables that a child or a program has assigned since they were last seen."""
    seen = cfg.get(WATCHED)
    changed = [n for n in NAMES if seen is not None and cfg.get(n) not in (None, seen.get(n))]
    # By MMEngine's custom, a file may define either of these for some places alone.
    return [name for name in changed if name not in ("size", "data_root") or not is_used(cfg, name)]


def apply_assigned(cfg: Config) -> None:
    """Put the variables that were assigned to use."""
    for name in assigned_names(cfg):
        before = input_of(cfg).get(name, cfg[WATCHED].get(name))
        set_by_name(cfg, name, cfg[name], only_from=before)


def prefer_later_input(cfg: Config) -> None:
    """Pass over each variable that `input` sets further down the config's files, bases first."""
    for name in {*assigned_names(cfg)} & {*SETTINGS}:
        assignments = re.finditer(rf"^{name} *=", cfg.text, re.M)
        last = max((one.start() for one in assignments), default=-1)
        if position_in_input(cfg.text, name) > last or (name == "size" and last < 0):
            cfg[WATCHED][name] = cfg[name]


def position_in_input(text: str, name: str) -> int:
    """Where in a config's text the last `input = …` that mentions a setting starts, or -1."""
    statements = re.finditer(r"^input *=.*(\n[ \t)}].*)*", text, re.M)
    mention = rf"^[^#\n]*\b{name}\b"
    return max((one.start() for one in statements if re.search(mention, one[0], re.M)), default=-1)


def watch_variables(cfg: Config) -> None:
    """From here on, a variable that is assigned in this config or in a child takes effect.

    `size` is not recorded, since a child may assign the base's own after its parent's other one.
    """
    cfg.setdefault(WATCHED, {name: cfg[name] for name in NAMES if name in cfg and name != "size"})


def update_variables(cfg: Config) -> None:
    """Let `cfg.size` and its like say what `input` does, unless a step uses that other `size`."""
    for name, value in input_of(cfg).items():
        is_own = name == "size" and name in cfg and is_used(cfg, name)
        if not is_own and (name in cfg or WATCHED in cfg):
            cfg[name] = value
    if WATCHED in cfg:
        cfg[WATCHED] = {name: cfg[name] for name in NAMES if name in cfg}


def apply_settings(variables: Mapping[str, Any]) -> None:
    """In a config's file: put its variables such as `size` and `zoom` to use.

    This is an older spelling of `input = dict(size=..., zoom=...)`.

    Args:
        variables: The file's `globals()`.
    """
    base = variables["_base_"]
    watch_variables(base)
    for name in NAMES:
        if name in variables:
            set_by_name(base, name, variables[name])

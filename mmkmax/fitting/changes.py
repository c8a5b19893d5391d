"""Options as lines of a config, which change its base in place."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import getitem
from typing import Any

from mmengine.config import Config, ConfigDict

from mmkmax.configuration.loading import load_config
from mmkmax.configuration.source import commented, is_name, source
from mmkmax.configuration.variables import NAMED
from mmkmax.errors import InputError

_IN_PIPELINE = r"\w+\.dataset\.pipeline"


def change_lines(
    start: Config, wanted: Config, changes: Mapping[str, Any], reasons: Mapping[str, str]
) -> list[str]:
    """The lines that lead from `start`, the base with the new datasets, to `wanted`."""
    named = {name: wanted[name] for name in NAMED if name in changes}
    start, lines = load_config(start, named), []
    for name, value in named.items():
        notes = ["height, width"] * (name == "size") + [reasons.get(name)]
        lines += commented(f"{name} = {source(value)}", *notes)
    lines += ["apply_settings(globals())", ""]
    replaced = [key.removesuffix("._delete_") for key in changes if key.endswith("._delete_")]
    inside = tuple(f"{key}." for key in replaced)
    for key, value in ({key: {} for key in replaced} | dict(changes)).items():
        if key not in named and not key.startswith(inside) and not re.match(_IN_PIPELINE, key):
            keys = _keys_in(start, key)
            # An option merges with what is there, unless it names a type; a line never does.
            merges = isinstance(value, Mapping) and ("type" not in value or "_delete_" in value)
            if merges or len(keys) <= key.count("."):
                value = reduce(getitem, keys, wanted)
            if (line := assignment(start, keys, value)) not in lines:
                lines += commented(line, reasons.get(key))
            if re.match(r"val_dataloader\.(?!dataset)", key):
                lines.append(assignment(start, ["test_dataloader", *keys[1:]], value))
    return lines + [assignment(start, *change) for change in _step_changes(start, wanted)]


def _keys_in(part: Any, option: str) -> list[str | int]:
    """They end at any part that the base lacks, since a line must give that one whole."""
    keys: list[str | int] = []
    for word in option.split("."):
        is_position = isinstance(part, list)
        keys.append(int(word) if is_position else word)
        if not is_position and word not in part:
            break
        part = part[keys[-1]]
    return keys


def _step_changes(start: Config, wanted: Config) -> Iterator[tuple[Sequence[str | int], Any]]:
    """What the user set by position and no named setting has done, where those steps now are."""
    for loader in ("train_dataloader", "val_dataloader", "test_dataloader"):
        old, new = (cfg[loader].dataset.pipeline for cfg in (start, wanted))
        keys = loader, "dataset", "pipeline"
        if len(old) != len(new) or any(was.keys() - step.keys() for was, step in zip(old, new)):
            yield keys, new
            continue
        for index, (was, step) in enumerate(zip(old, new)):
            for key, value in step.items():
                if key not in was or _listed(was[key]) != _listed(value):
                    yield (*keys, index, key), value


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def assignment(base: Config, keys: Sequence[str | int], value: Any) -> str:
    try:
        reduce(getitem, keys[:-1], base)
    except (LookupError, TypeError):
        key = ".".join(map(str, keys))
        raise InputError(f"{base.filename}: the option {key} does not fit the config") from None
    return f"_base_{''.join(map(_accessor, keys))} = {source(value)}"


def _accessor(key: str | int) -> str:
    return f".{key}" if is_name(key) and not hasattr(ConfigDict, str(key)) else f"[{source(key)}]"

"""Options as lines of a config, which change its base in place."""

import keyword
import re
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

from mmengine.config import Config, ConfigDict

from mmkmax.configuration.loading import is_panoptic_kmax
from mmkmax.configuration.variables import checked_size, size_places
from mmkmax.errors import InputError
from mmkmax.fitting.source import Code, source


def inherits_pipeline(cfg: Config, loader: str) -> bool:
    """Otherwise the new config spells it out."""
    return is_panoptic_kmax(cfg) and "pipeline" in cfg[loader].dataset


def change_lines(cfg: Config, changes: Mapping[str, Any], reasons: Mapping[str, str]) -> list[str]:
    """`cfg` is the base with the changes made."""
    base, lines = Config.fromfile(cfg.filename), []
    for key, value in sorted(changes.items(), key=lambda change: change[0] != "size"):
        keys = [int(part) if part.isdecimal() else part for part in key.split(".")]
        if key == "train_dataloader.dataset.min_labelled_pixels":
            continue  # the new dataset states it
        lines += [f"# {reasons[key]}"] if key in reasons else []
        if key == "size":
            lines += _size_lines(cfg, base, checked_size(value))
            continue
        lines.append(_assignment(base, keys, value))
        if re.match(r"val_dataloader\.(?!dataset)", key):
            lines.append(_assignment(base, ["test_dataloader", *keys[1:]], value))
    return lines


def _size_lines(cfg: Config, base: Config, size: tuple[int, int]) -> list[str]:
    """Also puts the variable into `cfg`, for the pipelines that are spelt out."""
    lines = [f"size = {size}  # height, width"]
    for place in size_places(cfg):
        if place.oriented(place.value) == size:  # or the user has set this place apart
            top = str(place.keys[0])
            variable = Code("size[::-1]" if place.keys[-1] == "scale" else "size")
            place.holder[place.keys[-1]] = variable
            is_loader = top in ("train_dataloader", "val_dataloader")
            if top == "model" or (is_loader and inherits_pipeline(cfg, top)):
                lines.append(_assignment(base, place.keys, variable))
    return lines


def _assignment(base: Config, keys: Sequence[str | int], value: Any) -> str:
    try:
        reduce(lambda parent, child: parent[child], keys[:-1], base)
    except (LookupError, TypeError):
        key = ".".join(map(str, keys))
        raise InputError(f"{base.filename}: the option {key} does not fit the config") from None
    return f"_base_{''.join(map(_accessor, keys))} = {source(value)}"


def _accessor(key: str | int) -> str:
    is_plain = str(key).isidentifier() and not keyword.iskeyword(str(key))
    return f".{key}" if is_plain and not hasattr(ConfigDict, str(key)) else f"[{source(key)}]"

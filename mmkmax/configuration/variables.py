"""`size` and `data_root` as options.

They are variables that a config uses while it is read. MMEngine applies options afterwards, so it
would change the variable and none of the places that have copied it.
"""

import inspect
import logging
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mmengine.config import Config
from mmengine.logging import print_log
from mmengine.runner import Runner

from mmkmax.errors import InputError

Keys = tuple[str | int, ...]

_OTHER_VARIABLES = ("classes", "num_classes", "train_pipeline", "test_pipeline", "pretrained")
_RUNNER_KEYS = {  # which a config need not have
    *inspect.signature(Runner).parameters,
    *("runner_type", "strategy", "compile", "sync_bn", "find_unused_parameters", "custom_imports"),
    *("model_wrapper_cfg", "activation_checkpointing", "efficient_conv_bn_eval", "fitting"),
}
_SIZE_KEYS = ("size", "crop_size", "scale")
_SIZE_HOLDERS = re.compile(r"pipeline|data_preprocessor")


class Place(NamedTuple):
    keys: Keys
    holder: Any  # the dict that has the last key

    @property
    def value(self) -> Any:
        return self.holder[self.keys[-1]]

    def oriented(self, size: Any) -> tuple[int, ...]:
        """To or from (height, width), since MMCV's `scale` has the width first."""
        return tuple(size)[:: -1 if self.keys[-1] == "scale" else 1]


def _places(setting: Any, keys: Keys = ()) -> Iterator[Place]:
    if isinstance(setting, Mapping | Config):
        for key, value in setting.items():
            yield Place((*keys, key), setting)
            yield from _places(value, (*keys, key))
    elif isinstance(setting, list):
        for index, value in enumerate(setting):
            yield from _places(value, (*keys, index))


def size_places(cfg: Config) -> list[Place]:
    """The crops, resizes and paddings of a config that has a `size`."""
    return [
        place
        for place in _places(cfg)
        if "size" in cfg
        and place.keys[-1] in _SIZE_KEYS
        and _SIZE_HOLDERS.search(str(place.keys))
        and isinstance(place.value, list | tuple)
    ]


def _root_places(cfg: Config) -> list[Place]:
    """The datasets under the config's `data_root`, or all of them if they share another."""
    places = [one for one in _places(cfg) if one.keys[-1] == "data_root" and len(one.keys) > 1]
    own = [place for place in places if place.value == cfg.get("data_root")]
    return own or (places if len({place.value for place in places}) == 1 else [])


def checked_size(size: Any) -> tuple[int, int]:
    is_pair = isinstance(size, list | tuple) and len(size) == 2
    if not is_pair or not all(type(side) is int and side > 0 for side in size):
        raise InputError(f'`size` is {size!r}, not a height and a width, as in "size=(641,641)"')
    return size[0], size[1]


def _set_size(cfg: Config, size: Any) -> None:
    places = size_places(cfg)
    if not places:
        raise InputError(f"{cfg.filename}: it has no `size`; set each crop and resize instead")
    cfg.size = checked_size(size)
    for place in places:
        place.holder[place.keys[-1]] = place.oriented(size)


def _set_data_root(cfg: Config, root: Any) -> None:
    places = _root_places(cfg)
    if not places:
        raise InputError(f"{cfg.filename}: its datasets share no `data_root`; set their paths")
    old, cfg.data_root = places[0].value, str(root)
    for place in places:
        place.holder["data_root"] = cfg.data_root
    for place in _places(cfg):  # stock metrics have whole paths
        is_path = isinstance(place.value, str) and "evaluator" in str(place.keys[0])
        if is_path and Path(place.value).is_relative_to(old):
            place.holder[place.keys[-1]] = str(cfg.data_root / Path(place.value).relative_to(old))


def apply_variables(cfg: Config, options: Mapping[str, Any]) -> dict[str, Any]:
    """Apply the options that set variables, and return the others, which may then refine them."""
    setters, others = dict(size=_set_size, data_root=_set_data_root), {}
    for key, value in options.items():
        variable = key.partition(".")[0]
        if key in setters:
            setters[key](cfg, value)
            continue
        if variable in (*setters, *_OTHER_VARIABLES):
            _warn(f"Setting `{key}` has no effect: set it in the dataloader or model that uses it")
        elif variable not in cfg and variable not in _RUNNER_KEYS:
            raise InputError(f"{cfg.filename}: nothing reads the option `{key}`")
        others[key] = value
    return others


def warn_of_unused_variables(cfg: Config) -> None:
    """Assigning one in an inheriting file changes nothing that its base has already built."""
    text = Path(cfg.filename).read_text(encoding="utf-8")
    sizes = [place.oriented(place.value) for place in size_places(cfg)]
    nested = [place for place in _places(cfg) if len(place.keys) > 1]
    roots, pipelines = (
        [one.value for one in nested if one.keys[-1] == key] for key in ("data_root", "pipeline")
    )
    uses = dict(size=sizes, data_root=roots, train_pipeline=pipelines, test_pipeline=pipelines)
    for name, used in uses.items():
        if used and name in cfg and re.search(rf"^{name} *=", text, re.MULTILINE):
            value = tuple(cfg.size) if name == "size" and isinstance(cfg.size, list) else cfg[name]
            if value not in used:
                _warn(f"{cfg.filename} sets `{name}` but never uses it, so it has no effect")


def warn_of_validation_options(options: Collection[str], unread: str = "val_") -> None:
    """For commands that read `test_…`, which `test_dataloader = val_dataloader` only copies."""
    for key in options:
        if key.startswith(unread) and (twin := key.replace("val_", "test_", 1)) not in options:
            _warn(f"Setting `{key}` has no effect on this command: set `{twin}`")


def _warn(message: str) -> None:
    print_log(message, "current", logging.WARNING)

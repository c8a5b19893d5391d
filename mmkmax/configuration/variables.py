"""Named settings, such as `size` and `zoom`, in a config's file and as options.

Each belongs in several places. MMEngine would change only the variable of that name, and none of
the places that have copied it.
"""

import inspect
import logging
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mmengine.config import Config
from mmengine.logging import print_log
from mmengine.runner import Runner

from mmkmax.configuration import places
from mmkmax.configuration.places import Place, is_size, nested_values
from mmkmax.errors import InputError

_APPLIED = "applied_settings"  # the key under which `apply_settings` notes what it has done
_OTHER_VARIABLES = ("classes", "num_classes", "train_pipeline", "test_pipeline", "pretrained")
_RUNNER_KEYS = {  # which a config need not have
    *inspect.signature(Runner).parameters,
    *("runner_type", "strategy", "compile", "sync_bn", "find_unused_parameters", "custom_imports"),
    *("model_wrapper_cfg", "activation_checkpointing", "efficient_conv_bn_eval", "fitting"),
}


class Setting(NamedTuple):
    places: Callable[[Config], list[Place]]
    lack: str  # why a config has no place for it
    is_valid: Callable[[Any], bool]
    expected: str
    plain: Callable[[Any], Any] = lambda value: value


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _is_chance(value: Any) -> bool:
    return _is_number(value) and 0 <= value <= 1


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


NAMED = dict(  # in the order of their use: `zoom` looks for steps that have the `size`
    data_root=Setting(
        places.root_places,
        "its datasets share no `data_root`; set their paths",
        lambda root: root is not None and not isinstance(root, list | tuple),
        "a folder",
        str,
    ),
    size=Setting(
        places.size_places,
        "it has no `size`; set each crop and resize instead",
        is_size,
        'a height and a width, as in "size=(641,641)"',
        tuple,
    ),
    zoom=Setting(
        places.zoom_places,
        "`zoom` needs `ScaleJitterCrop` in every training set, and `ResizeToFit` in the others",
        lambda zoom: zoom == "native" or (_is_number(zoom) and zoom >= 1),
        'a number from 1 up, or "native"',
    ),
    overlap=Setting(
        places.overlap_places,
        "`overlap` needs `ResizeToFit` in the test pipeline",
        lambda share: _is_number(share) and 0 < share < 1,
        "between 0 and 1",
    ),
    flips=Setting(
        places.flip_places,
        "`flips` needs `PanopticFlip` or `RandomFlip` in the training pipeline",
        lambda flips: all(one in ("horizontal", "vertical") for one in _as_list(flips)),
        'a list of "horizontal" and "vertical"',
        _as_list,
    ),
    crop=Setting(
        places.crop_places,
        "`crop` needs `ScaleJitterCrop` in the training pipeline",
        is_size,
        'a height and a width, as in "crop=(161,161)"',
        tuple,
    ),
    transpose=Setting(
        places.transpose_places,
        "`transpose` needs `PanopticFlip` in the training pipeline",
        _is_chance,
        "a chance from 0 to 1",
        float,
    ),
    copy_paste=Setting(
        places.paste_places,
        "`copy_paste` needs `PanopticCopyPaste` in the training pipeline",
        _is_chance,
        "a chance from 0 to 1",
        float,
    ),
)


def _set(cfg: Config, name: str, value: Any, only_from: Any = None) -> None:
    """With `only_from`, a place that has another value was set apart, and stays so."""
    setting = NAMED[name]
    if not setting.is_valid(value):
        raise InputError(f"`{name}` is {value!r}, not {setting.expected}")
    if not (found := setting.places(cfg)):
        raise InputError(f"{getattr(cfg, 'filename', 'the base')}: {setting.lack}")
    cfg[name] = value = setting.plain(value)
    for place in found:
        if only_from is None or place.has(only_from):
            place.set(value)
    if _APPLIED in cfg:
        cfg[_APPLIED][name] = value
    for step in sorted(places.steps_of_many_sizes(cfg)) if name == "size" else ():
        _warn(f"`size` does not change `{step}`, which draws from sizes of its own")


def apply_variables(cfg: Config, options: Mapping[str, Any]) -> dict[str, Any]:
    """Apply the options that are named settings, and return the others, which may refine them."""
    apply_changed_settings(cfg)
    for name in NAMED:
        if name in options:
            _set(cfg, name, options[name])
    others = {key: value for key, value in options.items() if key not in NAMED}
    for key in others:
        variable = key.partition(".")[0]
        if variable in (*NAMED, *_OTHER_VARIABLES):
            _warn(f"Setting `{key}` has no effect: set it in the dataloader or model that uses it")
        elif variable not in cfg and variable not in _RUNNER_KEYS:
            raise InputError(f"{cfg.filename}: nothing reads the option `{key}`")
    return others


def apply_settings(variables: Mapping[str, Any]) -> None:
    """In a config's file, as `apply_settings(globals())`: put the named settings above to use.

    They are `data_root`, `size`, `crop`, `zoom`, `overlap`, `flips`, `transpose` and `copy_paste`.
    """
    base = variables["_base_"]
    apply_variables(base, {name: variables[name] for name in NAMED if name in variables})
    base[_APPLIED] = {name: base[name] for name in NAMED if name in base}


def apply_changed_settings(cfg: Config) -> None:
    """Those that have changed since `apply_settings`, in an inheriting file or in another tool."""
    for name in NAMED if _APPLIED in cfg else ():
        old, new = cfg[_APPLIED].get(name), cfg.get(name)
        # By MMEngine's custom, a file may define either of these for some places alone.
        is_own_variable = name in ("size", "data_root") and _is_used(cfg, name)
        if new is not None and new != old and not is_own_variable:
            cfg[name] = old or new  # the places are found by it
            _set(cfg, name, new, only_from=old)


def _is_used(cfg: Config, name: str) -> bool:
    """Or has nowhere to be used."""
    value, setting = cfg.get(name), NAMED.get(name)
    if setting and name != "data_root":
        found = setting.places(cfg)
        return not found or (setting.is_valid(value) and any(one.has(value) for one in found))
    used = nested_values(cfg, name if setting else "pipeline")
    return not used or value in used


def warn_of_unused_variables(cfg: Config) -> None:
    """Assigning one in an inheriting file changes nothing that its base has already built."""
    text = Path(cfg.filename).read_text(encoding="utf-8")
    for name in ("train_pipeline", "test_pipeline", *([] if _APPLIED in cfg else NAMED)):
        if name in cfg and re.search(rf"^{name} *=", text, re.M) and not _is_used(cfg, name):
            cure = ". Call `apply_settings(globals())`, from `mmkmax.apis`" * (name in NAMED)
            _warn(f"{cfg.filename} sets `{name}` but never uses it, so it has no effect{cure}")


def warn_of_unapplied_options(cfg: Config) -> None:
    """Another package's tool only assigns them, which reaches no step without `apply_settings`."""
    for name in ("crop", "zoom", "overlap", "flips", "transpose", "copy_paste"):
        if _APPLIED not in cfg and name in cfg and not _is_used(cfg, name):
            _warn(f"Setting `{name}` has no effect here: give it to mmkmax's own command")


def warn_of_validation_options(options: Collection[str], unread: str = "val_") -> None:
    """For commands that read `test_…`, which `test_dataloader = val_dataloader` only copies."""
    for key in options:
        if key.startswith(unread) and (twin := key.replace("val_", "test_", 1)) not in options:
            _warn(f"Setting `{key}` has no effect on this command: set `{twin}`")


def _warn(message: str) -> None:
    print_log(message, "current", logging.WARNING)

"""A config's `input`: the one place for settings that several steps share, such as the size.

A transform or a model says what it takes, in a static method `from_input(input)`. As a config is
read, `fill_input` gives each such part whichever of those arguments it does not state itself.
"""

import copy
import difflib
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from mmengine.config import Config
from mmengine.registry import MODELS, TRANSFORMS

from mmkmax.configuration.parts import Keys, Part, datasets_of, parts_of
from mmkmax.configuration.stock_steps import replace_steps, stock_arguments
from mmkmax.errors import InputError
from mmkmax.structures.sizes import FLIPS, is_size

FILLED = "filled_input"  # the `input` from which a config's parts were last filled


class Setting(NamedTuple):
    """What a key of `input` may be."""

    is_valid: Callable[[Any], bool]
    expected: str
    example: Any
    needs: str  # the steps that take it


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _is_chance(value: Any) -> bool:
    return _is_number(value) and 0 <= value <= 1


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


_PAIR = is_size, "a height and a width, such as (257,385)", (257, 385)
_CHANCE = _is_chance, "a chance from 0 to 1", 0.5
SETTINGS = dict(
    size=Setting(*_PAIR, "a crop or a resize"),
    crop=Setting(*_PAIR, "`ScaleJitterCrop` in the training pipeline"),
    zoom=Setting(
        lambda zoom: zoom == "native" or (_is_number(zoom) and zoom >= 1),
        'a number from 1 up, or "native"',
        2,
        "`ScaleJitterCrop` in every training set, and `ResizeToFit` in the others",
    ),
    overlap=Setting(
        lambda share: _is_number(share) and 0 < share < 1,
        "between 0 and 1",
        0.25,
        "`ResizeToFit` in the test pipeline",
    ),
    flips=Setting(
        lambda flips: all(one in FLIPS for one in _as_list(flips)),
        'a list of "horizontal" and "vertical"',
        [*FLIPS],
        "`PanopticFlip` or `RandomFlip` in the training pipeline",
    ),
    transpose=Setting(*_CHANCE, "`PanopticFlip` in the training pipeline"),
    copy_paste=Setting(*_CHANCE, "`PanopticCopyPaste` in the training pipeline"),
)


class Argument(NamedTuple):
    """What a setting of `input` gives to one part of a config."""

    part: Part
    key: str
    value: Any

    @property
    def is_stated(self) -> bool:
        """Whether the part states it. A `RandomFlip` that has a `prob` means its own direction."""
        is_whole_flip = self.part.name == "RandomFlip" and "prob" in self.part.settings
        return is_whole_flip or self.key in self.part.settings

    @property
    def is_held(self) -> bool:
        """Whether the part has this very value now."""
        return _as_list(self.part.settings.get(self.key)) == _as_list(self.value)


def checked(name: str, value: Any) -> Any:
    """A setting's value in its usual form. An unknown name or a wrong value is refused."""
    if name not in SETTINGS:
        nearest = difflib.get_close_matches(name, SETTINGS, 1) or SETTINGS
        raise InputError(f"`input` has no setting `{name}`; it takes `{'`, `'.join(nearest)}`")
    if not SETTINGS[name].is_valid(value):
        raise InputError(f"`{name}` is {value!r}, not {SETTINGS[name].expected}")
    if name == "flips":
        return _as_list(value)
    return tuple(value) if isinstance(value, list) else value


def input_of(cfg: Config) -> dict[str, Any]:
    """A config's `input`, checked. None leaves a setting out, so that a child can undo one."""
    if not isinstance(input := cfg.get("input") or {}, Mapping):
        raise InputError(f"`input` is {input!r}, not a dict of settings such as `size`")
    return {name: checked(name, value) for name, value in input.items() if value is not None}


def arguments_for(cfg: Config, name: str, value: Any) -> Iterator[Argument]:
    """Each argument that this value of a setting gives to the config's parts."""
    for part in parts_of(cfg):
        if kind := _class_with_from_input(part):
            given = {
                key: one for key, one in kind.from_input({name: value}).items() if _takes(kind, key)
            }
        else:
            given = stock_arguments(part, name, value)
        yield from (Argument(part, key, one) for key, one in given.items() if one is not None)


def _class_with_from_input(part: Part) -> Any:
    """The part's class, in whichever scope it is registered, if it has that method."""
    registries = (one for root in (TRANSFORMS, MODELS) for one in (root, *root.children.values()))
    kinds = [part.settings.get("type"), *(one.module_dict.get(part.name) for one in registries)]
    return next((kind for kind in kinds if hasattr(kind, "from_input")), None)


def _takes(kind: type, key: str) -> bool:
    """Whether a class takes an argument, which a subclass with its own `__init__` may not."""
    parameters = inspect.signature(kind).parameters
    return key in parameters or any(one.kind is one.VAR_KEYWORD for one in parameters.values())


def fill_input(cfg: Config) -> None:
    """In place, give the config's parts what they take from `input` and do not state themselves."""
    input = input_of(cfg)
    _unfill_changed(cfg, input)
    replace_steps(cfg, input)
    for name, value in input.items():
        for part, key, given in [
            one for one in arguments_for(cfg, name, value) if not one.is_stated
        ]:
            part.settings[key] = given
    if input:
        cfg[FILLED] = input
    if input.get("zoom", 1) != 1:  # or training and testing would disagree
        require_steps(cfg, "zoom")


def _unfill_changed(cfg: Config, input: Mapping[str, Any]) -> None:
    """Take back what was filled from settings that have changed. An edited argument stays."""
    for name, value in cfg.pop(FILLED, {}).items():
        for argument in [*arguments_for(cfg, name, value)] if input.get(name) != value else ():
            if argument.is_held:
                del argument.part.settings[argument.key]


def has_steps(cfg: Config, name: str) -> bool:
    """Whether the config has the steps that a setting needs."""
    cfg, example = copy.deepcopy(cfg), SETTINGS[name].example
    replace_steps(cfg, input_of(cfg) | {name: example})
    parts = [one.part for one in arguments_for(cfg, name, example) if not one.part.is_spare]
    needed: list[Keys] = [dataset.keys for dataset in datasets_of(cfg) if name == "zoom"]
    if name == "flips" and cfg.get("train_dataloader"):
        needed = [("train_dataloader",)]
    return bool(parts) and all(any(one.is_within(keys) for one in parts) for keys in needed)


def require_steps(cfg: Config, name: str) -> None:
    """Refuse a setting for which the config lacks the steps."""
    if not has_steps(cfg, name):
        raise InputError(
            f"`{name}` needs {SETTINGS[name].needs}, or steps of your own with a `from_input`. "
            f"To undo an inherited one, write `input = dict({name}=None)`"
        )


def is_in_effect(cfg: Config, name: str, value: Any) -> bool:
    """Whether any part of the config has this value of a setting."""
    is_valid = SETTINGS[name].is_valid(value)
    arguments = arguments_for(cfg, name, checked(name, value)) if is_valid else ()
    return any(one.is_held and not one.part.is_spare for one in arguments)


def stated_values(cfg: Config, name: str) -> list[Any]:
    """The values that the config's parts have for the arguments that a setting gives."""
    arguments = arguments_for(cfg, name, SETTINGS[name].example)
    return [
        one.part.settings.get(one.key)
        for one in arguments
        if one.is_stated and not one.part.is_spare
    ]

"""A plan for a new config, as plain data: its choices, their reasons, and the base's limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mmengine.config import Config

from mmkmax.configuration.input import SETTINGS, arguments_for

ASKED = "as you asked"


class Choice(NamedTuple):
    """A setting and the reason for its value."""

    key: str  # as for `--cfg-options`
    value: Any
    reason: str


class Plan(NamedTuple):
    """All that a new config says."""

    overrides: dict[str, Any]  # by dotted key, each of which replaces the base's setting whole
    choices: list[Choice]  # what was decided and why, and what else the user should know


@dataclass
class Limits:
    """What a base allows, under its key `fitting`.

    Args:
        epochs: Passes over the training set. The paper makes 81 over COCO.
        min_steps, max_steps: By default no more than the base's own.
        object_side: The size grows until a typical thing is this many pixels across...
        stuff_width: ...and the thinnest stuff this many, or as wide as in the images themselves...
        max_pixels: ...but no further than this; by default the base's own. Then come tiles.
        paste_passes: A run of fewer passes does without copy-paste, as it cannot yet overfit.
        validation_cost: The network's time for a pixel, over that of training on one.
        vit_cost: The same for a `GuidedBackbone`'s ViT, which need not run for each flip.
        max_tokens: That ViT's stride is the finest at which the training set has no more than this.
        optimizer: The type that new configs take in place of the base's AdamW. The base keeps its
            own, so that earlier runs still resume.
    """

    epochs: float = 80
    min_steps: int = 2000
    max_steps: int | None = None
    object_side: float = 16
    max_pixels: int | None = None
    paste_passes: float = 0
    validation_cost: float = 0.35
    vit_cost: float = 0
    max_tokens: float | None = None
    stuff_width: float = 6
    optimizer: str | None = None


def overruled(choices: Sequence[Choice], options: Mapping[str, Any]) -> list[Choice]:
    """The choices, with the user's value wherever the user has given one."""
    return [
        Choice(key, options[key], ASKED) if key in options else Choice(key, *rest)
        for key, *rest in choices
        if not any(key.startswith(f"{option}.") for option in options)
    ]


def asked(name: str, cfg: Config, options: Mapping[str, Any]) -> Choice | None:
    """The user's value for a setting of `input`, from the options that `cfg` has had.

    A model must be tested as it was trained, so an option for any one step sets them all.
    """
    if name in options:
        return Choice(name, cfg.input[name], ASKED)
    setting = SETTINGS[name]
    for part, key, example in arguments_for(cfg, name, setting.example):
        is_asked = any(f"{part.path(key)}.".startswith(f"{option}.") for option in options)
        if is_asked and setting.is_valid(value := part.settings.get(key)):
            return Choice(name, value if example == setting.example else value[::-1], ASKED)
    return None

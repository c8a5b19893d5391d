"""What all fitting shares: a choice, the base's limits on it, and the user's last word."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mmkmax.configuration.places import Place

ASKED = "as you asked"


class Choice(NamedTuple):
    key: str  # as for `--cfg-options`
    value: Any
    reason: str


@dataclass
class Limits:
    """What a base allows, under its key `fitting`.

    Args:
        epochs: Passes over the training set. The paper makes 81 over COCO.
        min_steps, max_steps: By default no more than the base's own.
        object_side: The size grows until a typical thing is this many pixels across...
        max_pixels: ...but no further than this; by default the base's own. Then come tiles.
        paste_passes: A run of fewer passes does without copy-paste, as it cannot yet overfit.
        validation_cost: The network's time for a pixel, over that of training on one.
        vit_cost: The same for a `GuidedBackbone`'s ViT, which need not run for each flip.
        max_tokens: That ViT's stride is the finest at which the training set has no more than this.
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


def overruled(choices: Sequence[Choice], options: Mapping[str, Any]) -> list[Choice]:
    return [
        Choice(key, options[key], ASKED) if key in options else Choice(key, *rest)
        for key, *rest in choices
        if not any(key.startswith(f"{option}.") for option in options)
    ]


def asked(name: str, places: list[Place], options: Mapping[str, Any]) -> Choice | None:
    """A model must be tested as it was trained, so an option for any one place sets them all."""
    for place in places:
        if name in options or any(f"{place.path}.".startswith(f"{key}.") for key in options):
            return Choice(name, place.form(place.value), ASKED)  # a form is its own inverse
    return None

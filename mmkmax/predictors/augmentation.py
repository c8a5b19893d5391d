"""Test-time augmentation: one result from those of an image's mirrored and rescaled views."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np
from mmdet.evaluation import INSTANCE_OFFSET

from mmkmax.errors import InputError
from mmkmax.predictors.records import Predictor, Result, View
from mmkmax.predictors.voting import voted
from mmkmax.structures.sides import Sides
from mmkmax.structures.sizes import flip_axes, next_side


@dataclass(frozen=True)
class Augmentation:
    """The views of test-time augmentation: every scale, in every mirror image.

    Args:
        scales: Factors on the image's size. The first settles a tied vote.
        flips: "horizontal", "vertical", both or neither.
    """

    scales: Sequence[float] = (1.0, 0.8, 1.25)
    flips: Sequence[str] = ("horizontal",)

    def __post_init__(self) -> None:
        is_list = isinstance(self.scales, list | tuple) and self.scales
        if not is_list or not all(isinstance(one, int | float) and one > 0 for one in self.scales):
            raise InputError(f"`scales` is {self.scales!r}, not a list of numbers above 0")
        flip_axes(self.flips)

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Self:
        """Read and check a config's `tta` dict."""
        if not isinstance(settings, Mapping) or not set(settings) <= {"scales", "flips"}:
            raise InputError(
                f"`tta` is {settings!r}, not a dict of `scales` and `flips`, "
                "as in `dict(scales=[1, 1.5])`"
            )
        return cls(**settings)


def augmented(
    predictor: Predictor,
    is_thing: np.ndarray,
    augmentation: Augmentation,
    sides: Sides | None = None,
) -> Predictor:
    """Wrap a predictor so that it sees several views of an image, which then vote.

    Args:
        predictor: What predicts on each view.
        is_thing: Which classes have instances, (C,).
        augmentation: The views' scales and flips.
        sides: The left and right classes, which a mirror swaps.
    """

    def seen(view: View, axes: tuple[int, ...]) -> Result:
        result = predictor(view._replace(pixels=view.pixels.flip(axes)))
        if len(axes) == 1 and sides and sides.pairs:  # two flips are half a turn, and no mirror
            result = _swapped(result, sides)
        maps = {name: np.flip(labels, axes) for name, labels in result.maps.items()}
        return result._replace(values=np.flip(result.values, axes), maps=maps)

    def predict(view: View) -> Result:
        views = product(augmentation.scales, flip_axes(augmentation.flips))
        return voted([seen(_scaled(view, scale), axes) for scale, axes in views], is_thing)

    return predict


def _swapped(result: Result, sides: Sides) -> Result:
    values, ids = (
        one - one % INSTANCE_OFFSET + sides.swapped(one % INSTANCE_OFFSET)
        for one in (result.values, result.ids)
    )
    order, maps = ids.argsort(), {name: sides.swapped(one) for name, one in result.maps.items()}
    return Result(values, ids[order], result.scores[order], result.areas[order], maps)


def _scaled(view: View, scale: float) -> View:
    """Rescale a view. Its padding keeps its share, since the k-means update sums over it too."""
    if scale == 1:
        return view
    (rows, columns), (height, width) = (
        [round((side - 1) * scale) + 1 for side in size] for size in (view.padded, view.resized)
    )
    return view._replace(padded=(next_side(rows), next_side(columns)), resized=(height, width))

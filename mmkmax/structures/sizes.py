"""Sizes and axes of images and maps. The network's strides fit sides of 32k + 1."""

from collections.abc import Sequence
from itertools import combinations

from mmkmax.errors import InputError

Size = tuple[int, int]  # height, width
Box = tuple[slice, slice]

STRIDE = 32
FLIPS = "horizontal", "vertical"
_AXES = dict(zip(FLIPS, (-1, -2)))


def nearest_side(side: float) -> int:
    return STRIDE * max(1, round((side - 1) / STRIDE)) + 1


def next_side(side: int) -> int:
    return side + (1 - side) % STRIDE


def size_of(box: Box) -> Size:
    rows, columns = box
    return rows.stop - rows.start, columns.stop - columns.start


def flip_axes(flips: Sequence[str]) -> list[tuple[int, ...]]:
    """The axes to flip for each mirror image that `flips` give together, starting with none."""
    if not isinstance(flips, list | tuple) or not set(flips) <= set(_AXES):
        raise InputError(f'`flips` is {flips!r}, not a list of "horizontal" and "vertical"')
    axes = sorted({_AXES[name] for name in flips})
    return [own for count in (0, 1, 2) for own in combinations(axes, count)]

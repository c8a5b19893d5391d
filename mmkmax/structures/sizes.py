"""Sizes and axes of images and maps. The network's strides fit sides of 32k + 1."""

from collections.abc import Sequence
from itertools import combinations

from mmkmax.errors import InputError

Size = tuple[int, int]  # height, width
Box = tuple[slice, slice]

STRIDE = 32
FLIPS = "horizontal", "vertical"
_AXES = dict(zip(FLIPS, (-1, -2)))


def is_size(value: object) -> bool:
    """Whether a value is a height and a width."""
    if not isinstance(value, list | tuple) or len(value) != 2:
        return False
    return all(type(side) is int and side > 0 for side in value)


def nearest_side(side: float) -> int:
    """The nearest side of 32k + 1."""
    return STRIDE * max(1, round((side - 1) / STRIDE)) + 1


def next_side(side: int) -> int:
    """The least side of 32k + 1 that is no shorter than this one."""
    return side + (1 - side) % STRIDE


def size_of(box: Box) -> Size:
    """A box's height and width."""
    rows, columns = box
    return rows.stop - rows.start, columns.stop - columns.start


def flip_axes(flips: Sequence[str]) -> list[tuple[int, ...]]:
    """The axes to flip for each mirror image that `flips` give together, starting with none."""
    if not isinstance(flips, list | tuple) or not set(flips) <= set(_AXES):
        raise InputError(f'`flips` is {flips!r}, not a list of "horizontal" and "vertical"')
    axes = sorted({_AXES[name] for name in flips})
    return [own for count in (0, 1, 2) for own in combinations(axes, count)]

"""Where an image's overlapping tiles lie."""

import math
from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from mmkmax.structures.sizes import Box


class Tile(NamedTuple):
    """Where one tile lies, in the resized image and in the original."""

    source: Box  # in the resized image
    window: Box  # the same area in the original
    core: Box  # the part of the window that no other tile is nearer to


def _along(
    resized: int, original: int, side: int, overlap: float
) -> list[tuple[slice, slice, slice]]:
    count = max(1, math.ceil((resized - side) / (side * (1 - overlap))) + 1)
    starts = np.linspace(0, max(resized - side, 0), count).round().astype(int).tolist()
    sources = [slice(start, min(start + side, resized)) for start in starts]
    scale = original / resized
    windows = [slice(round(one.start * scale), round(one.stop * scale)) for one in sources]
    seams = [0, *((one.stop + after.start) // 2 for one, after in pairwise(windows)), original]
    return list(zip(sources, windows, map(slice, seams, seams[1:])))


def tiles_of(
    resized: Sequence[int], original: Sequence[int], size: Sequence[int], overlap: float
) -> list[Tile]:
    """Lay tiles of `size` over a resized image, row by row and evenly spaced.

    Each shares at least `overlap` of its side with the next.
    """
    rows, columns = (_along(*sides, overlap) for sides in zip(resized, original, size))
    return [Tile(*zip(row, column)) for row, column in product(rows, columns)]  # type: ignore[arg-type]


def within(box: Box, outer: Box) -> Box:
    """Express `box` in the coordinates of `outer`."""
    rows, columns = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, outer))
    return rows, columns

"""The larger pictures that a training crop was cut from, and where in them each pixel lies.

A frozen backbone can then see each picture once, whatever crops, scales and flips follow.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmkmax.structures.resizing import resized_window
from mmkmax.structures.sizes import Box, Size, size_of
from mmkmax.structures.tiles import tiles_of

DIAGONAL = 2
_OVERLAP = 0.25


class Context(NamedTuple):
    pixels: np.ndarray  # (H, W, 3) BGR bytes, still at their own size
    size: Size  # at which prediction would see them
    mirrors: tuple[int, ...] = ()  # that the crop has had since: axes, or `DIAGONAL`

    def resized(self) -> np.ndarray:
        return resized_window(self.pixels, self.size, (0, 0), self.size)

    def mirrored(self, places: np.ndarray) -> tuple["Context", np.ndarray]:
        """The picture as its crop is now turned, and where (2, ...) rows and columns go in it."""
        pixels, size, places = self.pixels, self.size, places.copy()
        for axis in self.mirrors:
            if axis == DIAGONAL:
                pixels, size, places = pixels.swapaxes(0, 1), size[::-1], places[::-1]
            else:
                pixels, places[axis] = np.flip(pixels, axis), size[axis] - 1 - places[axis]
        return Context(np.ascontiguousarray(pixels), size), places


def context_of(
    image: np.ndarray, fitted: Size, tile_size: Size, resized: Size, crop: Box
) -> tuple[Context, np.ndarray]:
    """The tile of the `fitted` image that a crop of the `resized` one is nearest to.

    Also gives the crop's origins: each pixel's place in that tile, counted row by row.
    """
    places = [  # in the fitted image
        (np.arange(span.start, span.stop) + 0.5) * own / other
        for span, own, other in zip(crop, fitted, resized)
    ]
    tile = min(
        tiles_of(fitted, image.shape[:2], tile_size, _OVERLAP),
        key=lambda one: sum(
            abs((span.start + span.stop) / 2 - own.mean()) for span, own in zip(one.source, places)
        ),
    )
    size = size_of(tile.source)
    rows, columns = (
        (own - span.start).clip(0, side - 1).astype(np.int32)
        for own, span, side in zip(places, tile.source, size)
    )
    return Context(image[tile.window], size), rows[:, None] * size[1] + columns


def pixel_count(contexts: Sequence[Context]) -> int:
    """With several contexts, each one's origins count on from the last one's."""
    return sum(math.prod(one.size) for one in contexts)

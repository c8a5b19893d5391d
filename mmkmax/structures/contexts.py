"""The larger pictures that a training crop was cut from, and where in them each pixel lies.

A frozen backbone can then see each picture once, whatever crops, scales and flips follow.
"""

import hashlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mmkmax.structures.resizing import resized_window
from mmkmax.structures.sizes import Box, Size, size_of
from mmkmax.structures.tiles import tiles_of

DIAGONAL = 2
_OVERLAP = 0.25


class Context(NamedTuple):
    """A picture that a crop was cut from."""

    pixels: np.ndarray  # (H, W, 3) BGR bytes, at any size
    size: Size  # at which prediction would see them
    mirrors: tuple[int, ...] = ()  # that the crop has had since: axes, or `DIAGONAL`
    first_digest: bytes = b""  # of the first pixels, if it is known or they have been shrunk
    tiles: int = 1  # how many its image has

    def digest(self) -> bytes:
        """A hash of the picture, which is the same before and after it leaves a loader's worker."""
        return self.first_digest or digest_of(self.pixels)

    def resized(self) -> np.ndarray:
        """The picture at `size`."""
        if self.pixels.shape[:2] == self.size:
            return self.pixels
        return resized_window(self.pixels, self.size, (0, 0), self.size)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker hashes and shrinks the picture, so that the training process need not."""
        pixels = self.resized() if self.pixels.size > 3 * math.prod(self.size) else self.pixels
        return Context, (pixels, self.size, self.mirrors, self.digest(), self.tiles)

    def __deepcopy__(self, memo: Any) -> Self:
        """A data sample copies what it holds at every move, but these pixels are only read."""
        return self


def digest_of(picture: np.ndarray) -> bytes:
    """Hash a picture's pixels and shape."""
    return (
        hashlib.sha256(np.ascontiguousarray(picture).data).digest() + repr(picture.shape).encode()
    )


def mirrored(picture: np.ndarray, mirrors: Sequence[int]) -> np.ndarray:
    """An (H, W, ...) picture after each of the mirrors."""
    for axis in mirrors:
        picture = picture.swapaxes(0, 1) if axis == DIAGONAL else np.flip(picture, axis)
    return picture


def mirrored_places(
    places: np.ndarray, size: Size, mirrors: Sequence[int]
) -> tuple[np.ndarray, Size]:
    """Where (2, ...) rows and columns of a picture lie after the mirrors, and its size then."""
    places = places.copy()
    for axis in mirrors:
        if axis == DIAGONAL:
            places, size = places[::-1], size[::-1]
        else:
            places[axis] = size[axis] - 1 - places[axis]
    return places, size


def context_of(
    image: np.ndarray, fitted: Size, tile_size: Size, resized: Size, crop: Box, digest: bytes = b""
) -> tuple[Context, np.ndarray]:
    """The tile of the `fitted` image that a crop of the `resized` one is nearest to.

    Also gives the crop's origins: each pixel's place in that tile, counted row by row. The
    image's `digest`, if it is known, saves hashing a tile that is the whole image.
    """
    places = [  # in the fitted image
        (np.arange(span.start, span.stop) + 0.5) * own / other
        for span, own, other in zip(crop, fitted, resized)
    ]
    tiles = tiles_of(fitted, image.shape[:2], tile_size, _OVERLAP)
    tile = min(
        tiles,
        key=lambda one: sum(
            abs((span.start + span.stop) / 2 - own.mean()) for span, own in zip(one.source, places)
        ),
    )
    size = size_of(tile.source)
    rows, columns = (
        (own - span.start).clip(0, side - 1).astype(np.int32)
        for own, span, side in zip(places, tile.source, size)
    )
    pixels = image[tile.window].copy()  # a view would keep the cache's file open
    known = digest if pixels.shape == image.shape else b""
    return Context(pixels, size, (), known, len(tiles)), rows[:, None] * size[1] + columns


def pixel_count(contexts: Sequence[Context]) -> int:
    """Count the contexts' pixels, from which the origins of a further context count on."""
    return sum(math.prod(one.size) for one in contexts)

"""COCO's polygons and run-length codes, filled by pycocotools, which trusts whatever it gets."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pycocotools import mask as rle

from mmkmax.datasets.importers.records import Region, Size


def checked_points(coordinates: Sequence[Any], size: Size) -> np.ndarray:
    """(P, 2), x then y. Tools draw a little past the edge, but not by the image's own size."""
    points = np.array(coordinates, float)
    if points.size % 2:
        raise ValueError("an outline has an odd number of coordinates")
    if not np.isfinite(points).all():
        raise ValueError("an outline has a coordinate that is not a number")
    points = points.reshape(-1, 2)
    if not (abs(points / size[::-1] - 0.5) <= 1.5).all():
        raise ValueError(f"an outline lies far outside the image of {size[1]}×{size[0]} pixels")
    return points


def polygon_region(
    name: str, polygons: Sequence[Sequence[Any]], size: Size, crowd: bool = False
) -> Region | None:
    """None if no polygon has three corners."""
    outlines = [checked_points(polygon, size) for polygon in polygons]
    outlines = [points.ravel().tolist() for points in outlines if len(points) >= 3]
    return _region(name, rle.merge(rle.frPyObjects(outlines, *size)), crowd) if outlines else None


def rle_region(name: str, code: Mapping[str, Any], crowd: bool) -> Region:
    height, width = map(int, code["size"])
    counts = code["counts"]
    counts = _decompressed(counts) if isinstance(counts, str) else [*map(int, counts)]
    if sum(counts) != height * width or min(counts) < 0:
        raise ValueError(f"a run-length code does not add up to {width}×{height} pixels")
    return _region(name, rle.frPyObjects(dict(code, counts=counts), height, width), crowd)


def _region(name: str, code: Any, crowd: bool) -> Region:
    left, top, width, height = map(int, rle.toBbox(code))
    box = np.s_[top : top + height, left : left + width]
    return Region(name, box, rle.decode(code)[box] > 0, crowd)


def _decompressed(text: str) -> list[int]:
    """A character holds five bits of a signed number and a sixth for "more follows".

    From the fourth on, a number is the difference from the run two places before it.
    """
    counts: list[int] = []
    number = shift = 0
    for character in text:
        bits = ord(character) - ord("0")
        number, shift = number | (bits & 31) << shift, shift + 5
        if not bits & 32:
            number -= (bits & 16 > 0) << shift
            counts.append(number + (counts[-2] if len(counts) > 2 else 0))
            number = shift = 0
    return counts

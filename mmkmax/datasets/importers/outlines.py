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
    if not outlines:
        return None
    code = rle.merge(rle.frPyObjects(outlines, *size))
    return _region(name, _decompressed(code["counts"].decode()), size[0], crowd)


def rle_region(name: str, code: Mapping[str, Any], crowd: bool) -> Region:
    height, width = map(int, code["size"])
    counts = code["counts"]
    counts = _decompressed(counts) if isinstance(counts, str) else [*map(int, counts)]
    if sum(counts) != height * width or min(counts) < 0:
        raise ValueError(f"a run-length code does not add up to {width}×{height} pixels")
    return _region(name, counts, height, crowd)


def _region(name: str, counts: list[int], height: int, crowd: bool) -> Region:
    """Decode runs, which go down each column in turn. pycocotools would fill a whole image."""
    runs = np.cumsum(counts)[: len(counts) // 2 * 2].reshape(-1, 2)
    starts, ends = runs[runs[:, 0] < runs[:, 1]].T
    if not len(starts):
        return Region.empty(name)
    (columns, rows), lengths = np.divmod(starts, height), ends - starts
    top, bottom = rows.min(), (rows + lengths).max()
    if bottom > height:  # a run goes on in the next column
        top, bottom = 0, height
    left, right = columns[0], (ends[-1] - 1) // height + 1
    starts = (columns - left) * (bottom - top) + rows - top
    mask = mask_of_runs(starts, starts + lengths, (right - left, bottom - top)).T
    return Region(name, np.s_[top:bottom, left:right], mask, crowd)


def mask_of_runs(starts: np.ndarray, ends: np.ndarray, shape: Size) -> np.ndarray:
    """A mask that is true between these flat positions, which must be in order."""
    edges = np.column_stack([starts, ends]).ravel()
    lengths = np.diff(edges, prepend=0, append=shape[0] * shape[1])
    return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(shape)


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

"""Filling polygons and run-length codes, each within its own box."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pycocotools import mask as rle

from mmkmax.datasets.importers.records import Region, Size


def checked_points(coordinates: Sequence[Any] | np.ndarray, size: Size) -> np.ndarray:
    """Check an outline and give it as (P, 2), x then y. It may reach a little past the edge."""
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
    """Fill polygons as pycocotools does. None if no polygon has three corners."""
    outlines = [checked_points(polygon, size) for polygon in polygons]
    outlines = [points.ravel().tolist() for points in outlines if len(points) >= 3]
    if not outlines:
        return None
    code = rle.merge(rle.frPyObjects(outlines, *size))
    return _region(name, _decompressed(code["counts"].decode()), size[0], crowd)


def rings_region(rings: Sequence[np.ndarray], size: Size) -> Region:
    """Fill a polygon with holes as GDAL does, with the pixels whose centres are inside it.

    It may reach any distance beyond the image.
    """
    ends = np.stack([np.concatenate(rings), np.concatenate([np.roll(r, -1, 0) for r in rings])])
    (x0, y0), (x1, y1) = np.where(ends[0, :, 1:] <= ends[1, :, 1:], ends, ends[::-1]).swapaxes(1, 2)
    # Each edge crosses the middles of some rows. A row is inside between pairs of its crossings.
    first, last = (np.ceil(y - 0.5).clip(0, size[0]).astype(int) for y in (y0, y1))
    edge = np.repeat(np.arange(len(first)), last - first)
    if not len(edge):
        return Region.empty(None)
    rows = np.arange(len(edge)) - np.searchsorted(edge, edge) + first[edge]
    xs = (rows + 0.5 - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge] + x0[edge]
    columns = np.floor(xs + 0.5).clip(0, size[1]).astype(int)
    top, left, bottom, right = rows.min(), columns.min(), rows.max() + 1, columns.max()
    crossings = np.sort((rows - top) * (right - left) + columns - left)
    mask = _mask_of_runs(crossings[::2], crossings[1::2], (bottom - top, right - left))
    return Region(None, np.s_[top:bottom, left:right], mask)


def rle_region(name: str, code: Mapping[str, Any], crowd: bool) -> Region:
    """Decode a COCO run-length code, compressed or not, as a region."""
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
    mask = _mask_of_runs(starts, starts + lengths, (right - left, bottom - top)).T
    return Region(name, np.s_[top:bottom, left:right], mask, crowd)


def _mask_of_runs(starts: np.ndarray, ends: np.ndarray, shape: Size) -> np.ndarray:
    """A mask that is true between these flat positions, which must be in order."""
    edges = np.column_stack([starts, ends]).ravel()
    lengths = np.diff(edges, prepend=0, append=shape[0] * shape[1])
    return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(shape)


def _decompressed(text: str) -> list[int]:
    """Decode COCO's compressed text as the lengths of its runs.

    A character holds five bits of a signed number and a sixth for "more follows". From the fourth
    on, a number is the difference from the run two places before it.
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

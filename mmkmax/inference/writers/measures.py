"""The size and shape of segments, as scikit-image's `regionprops` defines them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mmkmax.structures import Segments

# A border pixel's share of the perimeter, by how many border pixels it has beside it (row) and at
# its corners (column). This is the estimate of Benkrid, Crookes and Benkrid (2000).
_LENGTHS = np.zeros((5, 5))
_LENGTHS[2:4, :3] = 1
_LENGTHS[0, 2] = _LENGTHS[1, 3] = math.sqrt(2)
_LENGTHS[1, 1:3] = (1 + math.sqrt(2)) / 2
_NEIGHBOURS = np.array([[1, 5, 1], [5, 0, 5], [1, 5, 1]])  # sums to an index into that table


class Measures(NamedTuple):
    """One segment's size, place and shape, in pixels."""

    area: float
    centroid_x: float
    centroid_y: float
    box_x: float
    box_y: float
    box_width: float
    box_height: float
    perimeter: float
    axis_major_length: float
    axis_minor_length: float


def measures(segments: Segments) -> Iterator[Measures]:
    """Measure each segment."""
    for number, (rows, columns) in enumerate(segments.boxes(), 1):
        mask = segments.ids[rows, columns] == number
        area, centroid, covariance = _moments(mask)
        # Of the ellipse with the same second moments.
        minor, major = 4 * np.sqrt(np.linalg.eigvalsh(covariance).clip(min=0))
        origin = columns.start, rows.start
        lengths = *(centroid + origin), *origin, *mask.shape[::-1], _perimeter(mask), major, minor
        yield Measures(area, *map(float, lengths))


def _moments(mask: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """Compute a mask's area, centroid and covariance.

    It sums rows and columns, since a list of a large segment's pixels takes gigabytes.
    """
    by_column, by_row = mask.sum(0), mask.sum(1)
    area, x, y = int(by_row.sum()), np.arange(len(by_column)), np.arange(len(by_row))
    centroid = np.array([by_column @ x, by_row @ y]) / area
    dx, dy = x - centroid[0], y - centroid[1]
    mixed = np.einsum("y,yx,x->", dy, mask, dx)
    return area, centroid, np.array([[by_column @ dx**2, mixed], [mixed, by_row @ dy**2]]) / area


def _perimeter(mask: np.ndarray) -> float:
    border = mask & ~ndimage.binary_erosion(mask)
    neighbours = ndimage.correlate(border.view(np.uint8), _NEIGHBOURS, mode="constant")
    return _LENGTHS.ravel()[neighbours[border]].sum()

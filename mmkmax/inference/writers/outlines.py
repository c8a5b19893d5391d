"""Polygons that cover exactly the pixels of a mask.

Tools fill polygons in two ways. pycocotools takes the pixels whose centres are inside. LabelMe and
Ultralytics round each corner down to a pixel, and take the pixels under the outline too. Both give
the mask back if the polygon follows the pixels' edges, a hair's breadth inside them.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mmkmax.structures import Segments

_INSET = 0.002


class Outline(NamedTuple):
    """The polygons that cover one segment."""

    parts: list[np.ndarray]  # each (P, 2), x then y; pixels that share only a corner are apart
    has_holes: bool  # each is reached by a slit, since a polygon has only one edge


def outlines(segments: Segments) -> Iterator[Outline]:
    """Trace each segment's outline, for formats whose polygons can have no holes."""
    for number, (rows, columns) in enumerate(segments.boxes(), 1):
        mask = np.pad(segments.ids[rows, columns] == number, 1)
        slits = _slits(mask)
        origin = columns.start - 1, rows.start - 1
        parts = [(ring + origin).round(3) for ring in _rings(_corners(mask, slits))]
        yield Outline(parts, bool(slits.any()))


def polygons(segments: Segments) -> Iterator[list[list[np.ndarray]]]:
    """Yield each segment as polygons that GIS software takes for valid, along the pixels' edges.

    A polygon is a list of rings: its outside, and then its holes. A ring is (P, 2), x then y. It
    ends where it starts, and never touches itself.
    """
    for number, (rows, columns) in enumerate(segments.boxes(), 1):
        parts, _ = ndimage.label(segments.ids[rows, columns] == number)
        found = []
        for part, (y, x) in enumerate(ndimage.find_objects(parts), 1):
            mask = np.pad(parts[y, x] == part, 1)
            origin = columns.start + x.start - 1, rows.start + y.start - 1
            corners = _corners(mask, np.zeros_like(mask))
            rings = [loop + origin for ring in _rings(corners) for loop in _loops(ring)]
            found.append(sorted(rings, key=lambda ring: -abs(signed_area(ring))))
        yield found


def signed_area(ring: np.ndarray) -> float:
    """Compute a closed ring's area, which is positive if it runs anticlockwise with y upwards."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def _loops(ring: np.ndarray) -> Iterator[np.ndarray]:
    """Round a ring to the pixels' corners, and cut off a closed loop wherever it meets itself."""
    walk: list[tuple[int, int]] = []
    position: dict[tuple[int, int], int] = {}
    points = ring.round().astype(int).tolist()
    for x, y in [*points, points[0]]:
        start = position.setdefault((x, y), len(walk))
        walk.append((x, y))
        if start < len(walk) - 1:
            yield np.array(walk[start:])
            for point in walk[start + 1 : -1]:
                del position[point]
            del walk[start + 1 :]


def _slits(mask: np.ndarray) -> np.ndarray:
    """Find the pixels whose left edge is cut: from each hole's first pixel up to the next gap."""
    gaps, _ = ndimage.label(~mask, np.ones((3, 3)))  # 1 is the outside
    slits = np.zeros_like(mask)
    for number, (rows, columns) in enumerate(ndimage.find_objects(gaps)[1:], 2):
        y, x = rows.start, columns.start + (gaps[rows.start, columns] == number).argmax()
        length = (mask[:y, x - 1] & mask[:y, x])[::-1].argmin()
        slits[y - length : y, x] = True
    return slits


def _corners(mask: np.ndarray, slits: np.ndarray) -> np.ndarray:
    """Find the pixels' corners at which the outline turns: (P, 2), x then y, in any order."""
    corners = []
    for dx, cut in ((-1, slits), (1, np.roll(slits, -1, 1))):
        next_to = np.roll(mask, -dx, 1)
        beside = next_to & ~cut
        for dy in (-1, 1):
            beyond, diagonal = np.roll(mask, -dy, 0), np.roll(next_to, -dy, 0)
            y, x = np.nonzero(mask & (~beside & ~beyond | beside & beyond & ~diagonal))
            corners.append(np.stack([x, y], 1) + 0.5 + np.array([dx, dy]) * (0.5 - _INSET))
    return np.concatenate(corners)


def _rings(corners: np.ndarray) -> Iterator[np.ndarray]:
    """Join corners into closed rings.

    Along any row or column, an edge joins the first corner to the second, and so on.
    """
    across, down = np.empty((2, len(corners)), int)
    for partner, keys in ((across, corners.T), (down, corners.T[::-1])):
        pairs = np.lexsort(keys).reshape(-1, 2)
        partner[pairs] = pairs[:, ::-1]
    seen, after_two_edges = np.zeros(len(corners), bool), down[across].tolist()
    for start in range(len(corners)):
        if not seen[start]:
            walk = [start]
            while (following := after_two_edges[walk[-1]]) != start:
                walk.append(following)
            ring = np.stack([walk, across[walk]], 1).ravel()
            seen[ring] = True
            yield corners[ring]


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Join polygons into one, which visits each further part by a line without width."""
    whole = parts[0]
    for part in parts[1:]:
        leave = _nearest(whole, part.mean(0))
        part = np.roll(part, -_nearest(part, whole[leave]), 0)
        whole = np.concatenate([whole[: leave + 1], part, part[:1], whole[leave:]])
    return whole


def _nearest(points: np.ndarray, to: np.ndarray) -> int:
    return int(np.square(points - to).sum(1).argmin())

"""Tile stitching: one result for an image, from those of its overlapping tiles."""

from collections.abc import Sequence

import numpy as np
from mmdet.evaluation import INSTANCE_OFFSET
from scipy.cluster.hierarchy import DisjointSet

from mmkmax.predictors.records import Result
from mmkmax.structures.segments import Segments, look_up, same_segments
from mmkmax.structures.sizes import Box
from mmkmax.structures.tiles import Tile, within

_BAND_PIXELS = 2**22


class TileStitcher:
    """Joins the segments of an image's tiles into one result.

    Each pixel takes its segment from the tile whose core it is in.

    Two tiles' things are one if their IoU is over a half where both tiles see. So touching objects
    stay apart, and parts that meet in no overlap are not joined. Only one row of tiles is kept.

    Args:
        shape: The whole result's height and width.
        is_thing: Which classes have instances, (C,).
    """

    def __init__(self, shape: Sequence[int], is_thing: np.ndarray) -> None:
        self.is_thing, self._pieces = is_thing, np.zeros(shape, np.int32)
        self._recent: list[tuple[Box, Segments, int]] = []  # each with its first piece's number
        self._facts: list[tuple[int, float, int]] = []  # of each piece: label, score and core area
        self._objects = DisjointSet()

    def add(self, tile: Tile, segments: Segments, scores: Sequence[float]) -> None:
        """Add the next tile in the order of `tiles_of`, with segments at its window's size."""
        first, top = len(self._facts), tile.window[0].start
        core = segments.with_ids(segments.ids[within(tile.core, tile.window)])
        if core.ids.size:
            self._pieces[tile.core] = np.where(core.ids > 0, core.ids + np.int32(first), 0)
        areas = core.areas().tolist() if core.ids.size else [0] * len(core)
        self._facts += zip(segments.labels.tolist(), scores, areas)
        for piece in range(first, len(self._facts)):
            self._objects.add(piece)
        self._recent = [one for one in self._recent if one[0][0].stop > top]
        for earlier in self._recent:
            self._link(earlier, (tile.window, segments, first))
        self._recent.append((tile.window, segments, first))

    def _link(self, *tiles: tuple[Box, Segments, int]) -> None:
        windows, both, firsts = zip(*tiles)
        rows, columns = (
            slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(*windows)
        )
        is_diagonal = all(a != b for a, b in zip(*windows))
        if is_diagonal or rows.start >= rows.stop or columns.start >= columns.stop:
            return
        one, other = (
            own.with_ids(own.ids[within((rows, columns), box)]) for own, box in zip(both, windows)
        )
        for pair in same_segments(one, other):
            self._objects.merge(*(pair + firsts).tolist())

    def finish(self) -> Result:
        """Return the whole result. A segment's score is the mean of its pieces', by area."""
        labels, scores, areas = np.array(self._facts).reshape(-1, 3).T
        labels = labels.astype(np.int32)
        roots = [self._objects[piece] for piece in range(len(labels))]
        instances = np.unique(roots, return_inverse=True)[1] + 1
        values = labels + INSTANCE_OFFSET * instances * self.is_thing[labels]
        table = np.append(len(self.is_thing), values).astype(np.int32)
        step = max(1, _BAND_PIXELS // self._pieces.shape[1])
        for top in range(0, len(self._pieces), step):
            self._pieces[top : top + step] = look_up(table, self._pieces[top : top + step])

        seen = areas > 0
        ids, segment = np.unique(values[seen], return_inverse=True)
        totals = np.bincount(segment, areas[seen])
        means = np.bincount(segment, (scores * areas)[seen]) / totals
        return Result(self._pieces, ids, means.astype(np.float32), totals.astype(np.int64))

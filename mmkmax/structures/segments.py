"""A panoptic labelling as an id map with one label per segment."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from mmdet.evaluation import INSTANCE_OFFSET
from mmengine.structures import BaseDataElement
from scipy.ndimage import find_objects

from mmkmax.errors import InputError

MAX_SEGMENTS = np.iinfo(np.int16).max
REST = -1  # the label of all that an exhaustive set leaves unlabelled; see `Promise`
IGNORED = -2  # the label of what a file says to leave void, while it is being read


def runs(*maps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Flat starts and lengths of the stretches over which every map is constant.

    A label map has a hundred times fewer runs than pixels, so counting runs is much faster.
    """
    changes = np.zeros(maps[0].size, bool)
    changes[0] = True
    for values in map(np.ravel, maps):
        changes[1:] |= values[1:] != values[:-1]
    starts = np.flatnonzero(changes)
    return starts, np.diff(starts, append=changes.size)


def look_up(table: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Compute `table[ids]` a run at a time, which is faster for a label map."""
    starts, lengths = runs(ids)
    return np.repeat(table[ids.ravel()[starts]], lengths).reshape(ids.shape)


def distinct_runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sorted values of a map, and each run's index into them and its length."""
    starts, lengths = runs(values)
    return *np.unique(values.ravel()[starts], return_inverse=True), lengths


def distinct_values(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted values of a map, and the map as indices into them."""
    distinct, indices, lengths = distinct_runs(values)
    return distinct, np.repeat(indices.astype(np.int32), lengths).reshape(values.shape)


def first_of_stuff(labels: np.ndarray, is_stuff: np.ndarray) -> np.ndarray:
    """The index of the segment that each one joins: the first stuff of its class, or itself."""
    joined, stuff = np.arange(len(labels)), np.flatnonzero(is_stuff)
    _, firsts, groups = np.unique(labels[stuff], return_index=True, return_inverse=True)
    joined[stuff] = stuff[firsts[groups]]
    return joined


def overlaps(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """How many pixels have each pair of values in two maps."""
    starts, lengths = runs(rows, columns)
    pairs = rows.ravel()[starts].astype(np.int64) * shape[1] + columns.ravel()[starts]
    return np.bincount(pairs, lengths, shape[0] * shape[1]).astype(np.int64).reshape(shape)


@dataclass(frozen=True)
class Segments:
    """An image's segments, which never overlap: an id map, and each id's label and crowd flag."""

    ids: np.ndarray  # (H, W) int16. 0 is void, and the id j stands for entry j - 1 below.
    labels: np.ndarray  # (S,) int64
    crowd: np.ndarray  # (S,) bool

    @classmethod
    def from_values(cls, values: np.ndarray, num_classes: int) -> Self:
        """Decode MMDetection's panoptic encoding. Segments come in the order of their values."""
        distinct, indices, lengths = distinct_runs(values)
        labels = distinct.astype(np.int64) % INSTANCE_OFFSET
        real = labels < num_classes
        if real.sum() > MAX_SEGMENTS:
            raise InputError(f"{real.sum():,} segments are more than the limit of {MAX_SEGMENTS:,}")
        ids = np.repeat((np.cumsum(real) * real).astype(np.int16)[indices], lengths)
        return cls(ids.reshape(values.shape), labels[real], np.zeros(real.sum(), bool))

    @classmethod
    def unpack(cls, fields: Mapping[str, Any] | BaseDataElement) -> Self:
        """Read the segments that `pack` stored. Evaluators receive the record as a dict."""
        values: Any = fields
        return cls(*(values.get(name).cpu().numpy() for name in ("ids", "labels", "crowd")))

    def pack(self) -> BaseDataElement:
        """The form that a data sample carries as `gt_segments`."""
        return BaseDataElement(
            **{name: torch.from_numpy(np.ascontiguousarray(a)) for name, a in vars(self).items()}
        )

    def __len__(self) -> int:
        return len(self.labels)

    def with_ids(self, ids: np.ndarray) -> Self:
        """Copy the segments with another id map."""
        return replace(self, ids=ids)

    def by_class(self, values: np.ndarray, otherwise: Any) -> np.ndarray:
        """Give each segment its class's entry of `values`, or `otherwise` if it has no class."""
        return np.append(values, [otherwise, otherwise])[self.labels]  # for `IGNORED` and `REST`

    def areas(self) -> np.ndarray:
        """Count each segment's pixels."""
        starts, lengths = runs(self.ids)
        return np.bincount(self.ids.ravel()[starts], lengths, len(self) + 1)[1:].astype(np.int64)

    def boxes(self) -> list[tuple[slice, slice]]:
        """The rows and the columns that each segment spans."""
        return find_objects(self.ids, len(self)) if len(self) else []

    def semantic(self, void: int) -> np.ndarray:
        """Make the map of each pixel's label, with `void` where it has no segment."""
        labels = np.where(self.labels < 0, void, self.labels)
        return look_up(np.append(void, labels).astype(np.int16), self.ids)

    def merge_stuff(self, is_thing: np.ndarray) -> Self:
        """Join the segments of each stuff class into its first."""
        joined = first_of_stuff(self.labels, ~self.by_class(is_thing, True))
        ids = look_up(np.append(0, joined + 1).astype(np.int16), self.ids)
        return self.with_ids(ids).keep(joined == np.arange(len(self)))

    def with_background(self, label: int) -> Self:
        """Give void the stuff class `label`."""
        void = self.ids == 0
        if not void.any():
            return self
        if len(own := np.flatnonzero((self.labels == label) & ~self.crowd)):
            return self.with_ids(np.where(void, np.int16(own[0] + 1), self.ids))
        ids = np.where(void, np.int16(len(self) + 1), self.ids)
        return type(self)(ids, np.append(self.labels, label), np.append(self.crowd, False))

    def with_rest(self) -> Self:
        """Make void a crowd with the label `REST`."""
        ids = np.where(self.ids == 0, np.int16(len(self) + 1), self.ids)
        return type(self)(ids, np.append(self.labels, REST), np.append(self.crowd, True))

    def classified(self) -> Self:
        """Keep only the segments that have a class, so that any rest is void."""
        return self.keep(self.labels >= 0)

    def keep(self, kept: np.ndarray) -> Self:
        """Keep the segments that the (S,) flags mark, and turn the others into void."""
        if kept.all():
            return self
        new_ids = np.append(0, np.cumsum(kept) * kept).astype(np.int16)
        return type(self)(look_up(new_ids, self.ids), self.labels[kept], self.crowd[kept])


def same_segments(one: Segments, other: Segments) -> np.ndarray:
    """The (K, 2) indices of the pairs of segments with one label and an IoU over a half."""
    starts, lengths = runs(one.ids, other.ids)
    keys = one.ids.ravel()[starts].astype(np.int64) * (len(other) + 1) + other.ids.ravel()[starts]
    keys, index = np.unique(keys, return_inverse=True)
    pairs = np.stack(np.divmod(keys, len(other) + 1), 1) - 1  # so void is -1
    is_real = pairs.min(1) >= 0
    (own, others), shared = pairs[is_real].T, np.bincount(index, lengths)[is_real]
    unions = one.areas()[own] + other.areas()[others] - shared
    return pairs[is_real][(2 * shared > unions) & (one.labels[own] == other.labels[others])]

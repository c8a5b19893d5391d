"""From regions that may overlap to segments that do not."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import cv2
import numpy as np

from mmkmax.datasets.importers.records import Color, Region, Size, Skipped, pieces
from mmkmax.structures import Segments
from mmkmax.structures.classes import is_background
from mmkmax.structures.segments import MAX_SEGMENTS, first_of_stuff, look_up

_IGNORED_NAMES = {"__ignore__", "ignore", "ignored", "void", "unlabeled", "unlabelled"}
_IGNORED = -1  # on the canvas; unlike 0, it never becomes background


@dataclass
class Rules:
    """How regions become segments: which are things, which are ignored, and which lie on top."""

    kinds: Mapping[str, bool] = field(default_factory=dict)  # whether a thing, where that is said
    ignore: Collection[str] = ()
    background: str | None = None
    later_on_top: bool | None = None  # by default, as the source has it
    crowds_are_objects: bool = False
    exhaustive: bool = False  # the `background` is then no class, but what is left unlabelled

    def ignores(self, name: str | None) -> bool:
        """Whether regions of this class are left unlabelled."""
        if name is None or name in self.ignore:
            return True
        return name.lower() in _IGNORED_NAMES and name not in self.kinds

    def is_rest(self, name: str | None) -> bool:
        """Whether this is the source's own class for what an exhaustive set leaves unlabelled."""
        if not (self.exhaustive and name):
            return False
        return name == self.background or (is_background(name) and not self.background)


class Painted(NamedTuple):
    segments: Segments  # a label is a position in `names`
    names: list[str]
    is_shape: list[bool]  # by segment
    colors: dict[str, Color]
    events: Counter[tuple[str, str]]  # by what happened, and to which class or kind of label
    ignored: np.ndarray | None = None  # in an exhaustive set, any pixels that are not its rest


def paint(
    labels: Iterable[Region | Skipped], size: Size, rules: Rules, void: np.ndarray | None = None
) -> Painted:
    """Paint an image's regions. `void` marks its pixels without data, which get no label."""
    events = Counter[tuple[str, str]]()
    canvas, regions = np.zeros(size, np.int16), []
    for label in labels:
        if isinstance(label, Skipped):
            events["skipped", label.kind] += 1
            if label.corners:  # there is an object in that box, so it is no background
                left, top, right, bottom = np.clip(label.corners, 0, max(size)).round().astype(int)
                canvas[top:bottom, left:right] = _IGNORED
        elif not label.mask.any():
            events["skipped", "shapes that cover no pixel"] += 1
        elif rules.ignores(label.name):
            events["ignored", label.name or "255"] += 1
            regions.append(label._replace(name=None))
        elif rules.is_rest(label.name):
            events["rest", str(label.name)] += 1
            regions.append(label)
        elif not label.is_shape and rules.kinds.get(str(label.name)):
            events["split", str(label.name)] += 1
            regions += _connected_parts(label)
        else:
            events.update([("outlined", str(label.name))] if label.is_outlined else [])
            regions.append(label)
    if len(regions) >= MAX_SEGMENTS:
        raise ValueError(f"{len(regions)} segments are more than the limit of {MAX_SEGMENTS}")

    is_named = [region.name is not None and not rules.is_rest(region.name) for region in regions]
    named, numbers = [*compress(regions, is_named)], np.cumsum(is_named) * is_named
    areas = [np.count_nonzero(region.mask) for region in regions]
    for index in sorted(range(len(regions)), key=lambda i: i if rules.later_on_top else -areas[i]):
        name, box, mask = regions[index][:3]
        canvas[box][mask] = _IGNORED if name is None else numbers[index]
    if void is not None:
        if (canvas[void] > 0).any():
            events["doubt", "labels on pixels that have no data are left out"] += 1
        canvas[void] = _IGNORED
    if rules.exhaustive:
        ignored = canvas == _IGNORED
        painted = _segments(canvas.clip(min=0), named, rules, events)
        return painted._replace(ignored=ignored if ignored.any() else None)
    if rules.background and (rest := canvas == 0).any():
        named.append(Region(rules.background, np.s_[:, :], rest, is_shape=False))
        canvas[rest] = len(named)
    return _segments(canvas.clip(min=0), named, rules, events)


def _connected_parts(region: Region) -> Iterator[Region]:
    """Split a class's region into connected parts, the nearest that it has to instances."""
    top, left = (side.start for side in region.box)
    parts = cv2.connectedComponents(np.ascontiguousarray(region.mask).view(np.uint8))[1]
    for _, (rows, columns), mask in pieces(parts - 1):
        box = np.s_[top + rows.start : top + rows.stop, left + columns.start : left + columns.stop]
        yield region._replace(box=box, mask=mask, is_shape=True)


def _segments(
    ids: np.ndarray, regions: list[Region], rules: Rules, events: Counter[tuple[str, str]]
) -> Painted:
    """Join each class's stuff, and drop what is wholly hidden."""
    own_names = [str(region.name) for region in regions]
    names = list(dict.fromkeys(own_names))
    labels = np.array([names.index(name) for name in own_names], np.int64)
    is_stuff = np.array([not rules.kinds.get(str(r.name), r.is_shape) for r in regions], bool)
    crowd = np.array([r.crowd and not rules.crowds_are_objects for r in regions], bool) & ~is_stuff
    joined = first_of_stuff(labels, is_stuff)

    segments = Segments(ids, labels, crowd)
    for index, (region, area) in enumerate(zip(regions, segments.areas())):
        if not area:
            events["hidden", own_names[index]] += 1
        elif 2 * area < np.count_nonzero(region.mask):
            events["mostly hidden", own_names[index]] += 1
        if area and crowd[index]:
            events["crowd", own_names[index]] += 1
        if joined[index] != index and region.is_shape:
            events["joined", own_names[index]] += 1
    segments = segments.with_ids(look_up(np.append(0, joined + 1).astype(np.int16), ids))
    kept = segments.areas() > 0
    is_shape = [region.is_shape for region, is_kept in zip(regions, kept) if is_kept]
    colors = {str(region.name): region.color for region in regions if region.color}
    return Painted(segments.keep(kept), names, is_shape, colors, events)

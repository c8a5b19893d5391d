"""ISAT's JSON files, one an image."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mmkmax.datasets.importers.folder import Folder, unlabelled
from mmkmax.datasets.importers.outlines import polygon_region
from mmkmax.datasets.importers.records import (
    Item,
    Region,
    Size,
    Skipped,
    Source,
    class_name,
    reading,
)
from mmkmax.structures.json_values import as_flag, as_id

_HOLE = "__background__"  # ISAT gives this class to an outline within another


def find(folder: Folder) -> Source | None:
    """Find ISAT's files in a folder, or return None."""
    items = []
    for path, document in folder.documents.items():
        info = document.get("info")
        if isinstance(info, dict) and "name" in info and "objects" in document:
            with reading(path):
                image = folder.image_of(info["name"], path)
                sides = [int(as_id(info[side])) for side in ("height", "width") if info.get(side)]
            size = (sides[0], sides[1]) if len(sides) == 2 else None
            read = partial(_regions, path, document["objects"])
            items.append(Item(image, folder.split_of(path), path, read, size))
    others = unlabelled(folder, {item.image for item in items}) if items else []
    return Source("ISAT files", items + others, later_on_top=True) if items else None


def _regions(
    path: Path, entries: Sequence[Mapping[str, Any]], size: Size
) -> Iterator[Region | Skipped]:
    """Fill one region for each class and `group`. A higher `layer` hides a lower."""
    objects: dict[tuple[str, object, bool], list[Region]] = {}
    parts: list[Region] = []
    ends = np.zeros((len(entries), 4), int)  # of the parts' boxes
    with reading(path):
        for index, entry in enumerate(sorted(entries, key=lambda one: float(one.get("layer", 0)))):
            name, crowd = class_name(entry["category"]), as_flag(entry.get("iscrowd") or 0)
            key = name, as_id(entry.get("group") or 0) or (index,), crowd  # 0 is no group
            if not (part := polygon_region(name, [entry["segmentation"]], size)):
                yield Skipped("polygons with under three corners")
            elif name == _HOLE:
                _cut(part, parts, ends[: len(parts)])
            else:  # an object lies as high as its highest part
                objects[key] = [*objects.pop(key, ()), part]
                ends[len(parts)] = part.ends
                parts.append(part)
    for (name, _, crowd), own in objects.items():
        yield Region.union(name, own, crowd)


def _cut(hole: Region, parts: Sequence[Region], ends: np.ndarray) -> None:
    """Remove a hole's pixels from every part whose box it touches."""
    shared = np.c_[np.maximum(ends, hole.ends)[:, :2], np.minimum(ends, hole.ends)[:, 2:]]
    for index in np.flatnonzero((shared[:, :2] < shared[:, 2:]).all(1)).tolist():
        parts[index].within(*shared[index])[hole.within(*shared[index])] = False

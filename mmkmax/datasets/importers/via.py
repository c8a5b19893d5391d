"""The VGG Image Annotator's regions. It has no classes, only attributes that its user defines."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from mmkmax.datasets.importers.attributes import ClassNamer
from mmkmax.datasets.importers.folder import Folder, unlabelled
from mmkmax.datasets.importers.outlines import polygon_region
from mmkmax.datasets.importers.records import (
    Item,
    Region,
    Size,
    Skipped,
    Source,
    reading,
)
from mmkmax.datasets.importers.via_files import Shape, read_files

_WITHOUT_AREA = "point", "line"


def find(folder: Folder) -> Source | None:
    """Find VIA's projects and exports in a folder, or return None."""
    files = dict(read_files(folder))
    if not files:
        return None
    source = Source("VIA regions", [])
    shapes = (shape for by_image in files.values() for own in by_image.values() for shape in own)
    class_of = ClassNamer(folder, (shape.attributes for shape in shapes), source.notes)
    seen = set()
    for path, by_image in files.items():
        split = folder.split_of(path, by_own_name=True)
        for name, own in by_image.items():
            with reading(f"{path}: {name}"):
                image = folder.require_image(name, path)
                named = [
                    ("" if one.kind in _WITHOUT_AREA else class_of(one.attributes), one)
                    for one in own
                ]
            content = image, split, repr([(name, shape[:2]) for name, shape in named])
            if content not in seen:  # a project is often saved beside its exports
                seen.add(content)
                read = partial(_regions, path, named)
                source.items.append(Item(image, split or folder.split_of(image), path, read))
    source.items += unlabelled(folder, {item.image for item in source.items})
    return source


def _regions(
    path: Path, shapes: Sequence[tuple[str, Shape]], size: Size
) -> Iterator[Region | Skipped]:
    for name, (kind, numbers, _) in shapes:
        with reading(path):
            if kind in _WITHOUT_AREA or (kind == "polyline" and not _is_closed(numbers)):
                yield Skipped("points" if kind == "point" else "lines")
            else:
                region = polygon_region(name, [_corners(kind, numbers)], size)
                yield region or Skipped("polygons with under three corners")


def _is_closed(numbers: list[float]) -> bool:
    """Whether a polyline ends near its start. People do trace outlines with the tool for lines."""
    points = np.reshape(numbers, (-1, 2))
    length = np.hypot(*np.diff(points, axis=0).T).sum()
    return bool(np.hypot(*(points[-1] - points[0])) < 0.1 * length)


def _corners(kind: str, numbers: list[float]) -> list[float]:
    if kind in ("polygon", "polyline"):
        return numbers
    if kind == "extreme_rect":  # four points, one on each side
        first, last = (end(np.reshape(numbers, (-1, 2)), 0) for end in (np.min, np.max))
        kind, numbers = "rect", [*first, *(last - first)]
    if kind == "extreme_circle":  # three points on the rim
        points = np.reshape(numbers, (3, 2))
        centre = np.linalg.solve(np.c_[2 * points, np.ones(3)], (points**2).sum(1))[:2]
        kind, numbers = "circle", [*centre, np.hypot(*(points[0] - centre))]
    if kind == "rect":
        x, y, width, height = numbers
        return [x, y, x + width, y, x + width, y + height, x, y + height]
    if kind not in ("circle", "ellipse"):
        raise ValueError(f"the shape {kind!r} is unknown")
    x, y, across, down, turn = [*numbers, numbers[2], 0] if kind == "circle" else [*numbers, 0][:5]
    angles = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    rim = (across * np.cos(angles) + 1j * down * np.sin(angles)) * np.exp(1j * turn)
    return np.c_[x + rim.real, y + rim.imag].ravel().tolist()

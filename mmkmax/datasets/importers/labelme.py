"""LabelMe's JSON files, one an image. Pillow fills the shapes, as in LabelMe's own exports."""

import base64
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from mmkmax.datasets.importers.folder import Folder, unlabelled
from mmkmax.datasets.importers.outlines import checked_points
from mmkmax.datasets.importers.records import (
    ClassInfo,
    Item,
    Region,
    Size,
    Skipped,
    Source,
    class_name,
    reading,
)
from mmkmax.files.images import open_image
from mmkmax.files.json_text import read_json

Shape = Mapping[str, Any]

_WITHOUT_AREA = dict(
    point="points", points="points", line="lines", linestrip="lines", cuboid="cuboids"
)
_POLYGONS = ("polygon", "rotation", "oriented_rectangle", "quadrilateral")


def find(folder: Folder) -> Source | None:
    """Find LabelMe's files in a folder, or return None."""
    documents = {path: one for path, one in folder.documents.items() if "shapes" in one}
    items, used = [], set()
    stuff: dict[str, ClassInfo] = {}  # as `predict` lists it
    for path, document in documents.items():
        with reading(path):
            stuff |= dict.fromkeys(map(class_name, document.get("stuff", ())), ClassInfo(False))
            name = PureWindowsPath(document.get("imagePath") or f"{path.stem}.png")
            if document.get("imageData"):  # the very pixels that were labelled
                image, embedded = path.with_suffix(name.suffix), partial(_embedded, path)
                used.add(folder.image_named(name.as_posix(), path))
            else:
                image, embedded = folder.image_of(name.as_posix(), path), None
            sides = document.get("imageHeight"), document.get("imageWidth")
            size = (int(sides[0]), int(sides[1])) if sides[0] and sides[1] else None
        read = partial(_regions, path, document["shapes"])
        items.append(Item(image, folder.split_of(path), path, read, size, embedded))
    items += unlabelled(folder, used | {item.image for item in items})
    return Source("LabelMe files", items, stuff) if documents else None


def _embedded(path: Path) -> bytes:
    with reading(f"{path}: `imageData`"):
        return base64.b64decode(read_json(path)["imageData"])


def _regions(path: Path, shapes: Sequence[Shape], size: Size) -> Iterator[Region | Skipped]:
    """Fill an image's shapes. Those with one label and one `group_id` are one object."""
    objects: dict[tuple[str, str | int], list[Shape]] = {}
    with reading(path):
        for index, shape in enumerate(shapes):
            kind, group = shape.get("shape_type") or "polygon", shape.get("group_id")
            if kind in _WITHOUT_AREA or (kind in _POLYGONS and len(shape["points"]) < 3):
                yield Skipped(_WITHOUT_AREA.get(kind, "polygons with under three corners"))
            else:
                key = class_name(shape["label"]), index if group is None else str(group)
                objects.setdefault(key, []).append(shape)
        canvas = Image.new("L", size[::-1])
        for (name, _), parts in objects.items():
            yield Region.union(name, [_lift(canvas, _draw(canvas, one, path)) for one in parts])


def _lift(canvas: Image.Image, corners: np.ndarray) -> Region:
    """Take a shape off the canvas. Pillow would round otherwise on a canvas of the shape's size."""
    ends = np.array([corners.min(0) - 2, corners.max(0) + 3]).clip(0, canvas.size).astype(int)
    left, top, right, bottom = ends.ravel().tolist()
    mask = np.asarray(canvas.crop((left, top, right, bottom)), bool)
    canvas.paste(0, (left, top, right, bottom))
    return Region(None, np.s_[top:bottom, left:right], mask)


def _draw(canvas: Image.Image, shape: Shape, path: Path) -> np.ndarray:
    """Draw a shape, and return points whose box holds it."""
    kind, draw = shape.get("shape_type") or "polygon", ImageDraw.Draw(canvas)
    points = checked_points(shape["points"], (canvas.height, canvas.width))
    if kind in _POLYGONS:
        draw.polygon(points.ravel().tolist(), 1, 1)
    elif kind == "rectangle":  # drawn from any corner
        draw.rectangle([*points.min(0), *points.max(0)], 1, 1)
    elif kind == "circle":  # the centre, and a point on the rim
        radius = math.dist(*points)
        points = np.array([points[0] - radius, points[0] + radius])
        draw.ellipse(points.ravel().tolist(), 1, 1)
    elif kind == "mask":
        with open_image(path, base64.b64decode(shape["mask"])) as mask:
            patch = np.asarray(mask.convert("L")) > 0
        first, last = points.min(0).round().astype(int), points.max(0).astype(int)
        if not (points % 1).any():  # only whole corners crop the mask, as in LabelMe
            patch = patch[: last[1] - first[1] + 1, : last[0] - first[0] + 1]
        canvas.paste(1, tuple(first.tolist()), Image.fromarray(patch))
        points = np.array([first, first + patch.shape[::-1]])
    else:
        raise ValueError(f"the shape type {kind!r} is unknown")
    return points

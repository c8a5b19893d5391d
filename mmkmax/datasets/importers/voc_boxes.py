"""PASCAL VOC's XML files, with a box for each object. LabelImg and Roboflow write them too."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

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
from mmkmax.errors import InputError
from mmkmax.structures.classes import clean_name

_EDGES = "xmin", "ymin", "xmax", "ymax"

_Object = tuple[Skipped, list[float]]  # its box, and any polygon, as Roboflow adds one


def find(folder: Folder) -> Source | None:
    """Find PASCAL VOC's XML files in a folder, or return None."""
    paths = [path for path in folder.label_files(".xml") if _is_annotation(path)]
    if not paths:
        return None
    listed = folder.listed_splits("Main")
    by_stem: dict[str, list[Path]] = {}
    for image in folder.pictures(folder.images):
        by_stem.setdefault(clean_name(image.stem), []).append(image)
    source = Source("VOC boxes", [])
    for path in paths:
        root = _parsed(path)
        # Files are often renamed in pairs, and then the name inside is an old one.
        own = by_stem.get(clean_name(path.stem), [])
        name = own[0].name if own else root.findtext("filename") or path.stem
        image = own[0] if len(own) == 1 else folder.image_of(name, path)
        with reading(path):
            height, width = (float(root.findtext(f"size/{x}") or 0) for x in ("height", "width"))
            stated = (int(height), int(width)) if height and width else None
            objects = [*map(_object, root.findall("object"))]
        split = listed.get(clean_name(path.stem)) or folder.split_of(image)
        source.items.append(Item(image, split, path, partial(_regions, objects), stated))
    source.items += unlabelled(folder, {item.image for item in source.items})
    return source


def _is_annotation(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(1024).replace(b"\0", b"")  # as in UTF-16
    return b"<annotation>" in start or b"<annotation " in start


def _parsed(path: Path) -> ElementTree.Element:
    """Parse a file in the encoding that it declares, of which Python's parser knows only a few."""
    data = path.read_bytes()
    declared = re.match(rb"<\?xml[^>]*encoding=.([\w-]+)", data)
    try:
        return ElementTree.fromstring(data.decode(declared[1].decode()) if declared else data)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path}: it is not valid XML: {error}") from None


def _object(entry: ElementTree.Element) -> _Object:
    """Read an object. VOC counts pixels from 1, and its last row and column are in the box."""
    texts = [entry.findtext(f"bndbox/{edge}") for edge in _EDGES]
    if None in texts:
        raise ValueError(f"an object needs a `bndbox` with {', '.join(_EDGES)}")
    left, top, right, bottom = map(float, map(str, texts))
    box = Skipped.box(class_name(entry.findtext("name")), left - 1, top - 1, right, bottom)
    corners = (one for one in entry.iterfind("polygon//*") if re.fullmatch(r"[xy]\d*", one.tag))
    return box, [float(one.text or "") for one in corners]


def _regions(objects: Sequence[_Object], size: Size) -> Iterator[Region | Skipped]:
    for box, polygon in objects:
        yield polygon_region(str(box.name), [polygon], size) or box

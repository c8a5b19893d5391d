"""COCO's detection format, as Roboflow, CVAT and Label Studio export it."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mmkmax.datasets.importers import label_studio
from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.outlines import polygon_region, rle_region
from mmkmax.datasets.importers.records import (
    ClassInfo,
    Item,
    Region,
    Size,
    Skipped,
    Source,
    check_size,
    class_name,
    reading,
)
from mmkmax.errors import InputError
from mmkmax.structures.classes import as_color
from mmkmax.structures.json_values import as_flag, as_id

Entry = Mapping[str, Any]


def files_with(folder: Folder, field: str) -> list[Path]:
    """The COCO files whose first annotation has this field."""
    return [
        path
        for path, document in folder.documents.items()
        if isinstance(entries := document.get("annotations"), list)
        and "images" in document
        and any(isinstance(entry, dict) and field in entry for entry in entries[:1])
    ]


def add_categories(source: Source, path: Path, folder: Folder) -> dict[int | str, str]:
    """Note a file's classes, and return their names by id. A repeated name is one class."""
    names: dict[int | str, str] = {}
    with reading(f"{path}: `categories`"):
        for entry in folder.documents[path]["categories"]:
            name, flag = class_name(entry["name"]), entry.get("isthing")
            if names.setdefault(as_id(entry["id"]), name) != name:
                raise ValueError(f"two have the id {entry['id']!r}")
            known = source.classes.get(name, ClassInfo())
            is_thing = known.is_thing if flag is None else as_flag(flag)
            if known.is_thing not in (None, is_thing) and name not in folder.wanted:
                raise ValueError(
                    f"{name!r} is a thing in one place and stuff in another; name it after "
                    "`--things` or `--stuff`, or give the sets apart to `new-config --data`"
                )
            source.classes[name] = ClassInfo(is_thing, known.color or as_color(entry.get("color")))
    return names


def find(folder: Folder) -> Source | None:
    """Find COCO files of polygons or run-length codes in a folder, or return None."""
    paths = files_with(folder, "category_id")
    paths = [path for path in paths if not path.name.startswith("person_keypoints")] or paths
    empty = [path for path, one in folder.documents.items() if one.get("annotations") == []]
    paths += [path for path in empty if paths and "images" in folder.documents[path]]
    paths = [path for path in paths if not _is_copy_for_cvat(folder, path)]
    source = Source("COCO polygons or run-length codes", [], unannotated="empty")
    for path in paths:
        document = folder.documents[path]
        names = add_categories(source, path, folder)
        with reading(path):
            source.items += _items(folder, path, document, names, source.notes)
    return source if paths else None


def _is_copy_for_cvat(folder: Folder, path: Path) -> bool:
    """Whether this is the second name under which `predict --write coco` writes its file."""
    first = folder.documents.get(path.parent.parent / "instances.json")
    return path.match("annotations/instances_default.json") and folder.documents[path] == first


def _items(
    folder: Folder, path: Path, document: Entry, names: Mapping[int | str, str], notes: list[str]
) -> Iterator[Item]:
    by_image: dict[int | str, list[tuple[str, Entry]]] = {}
    for image in document["images"]:
        if as_id(image["id"]) in by_image:
            raise InputError(f"{path}: two images have the id {image['id']!r}")
        by_image[as_id(image["id"])] = []
    for entry in document["annotations"]:
        for field, known in (("image_id", by_image), ("category_id", names)):
            if as_id(entry[field]) not in known:
                raise InputError(f"{path}: an annotation has the unknown {field} {entry[field]!r}")
        by_image[as_id(entry["image_id"])].append((names[as_id(entry["category_id"])], entry))

    split = folder.split_of(path, by_own_name=True)
    is_label_studios, turned = label_studio.is_export(path, document), 0
    for image, entries in zip(document["images"], by_image.values()):
        file, sides = folder.require_image(image["file_name"], path), ("height", "width")
        size = tuple(int(as_id(image[side])) for side in sides if image.get(side))
        stated = (size[0], size[1]) if len(size) == 2 else None
        stretch = 1.0
        if is_label_studios and label_studio.has_swapped_sides(path, file, stated, folder.exif):
            stated, stretch, turned = (size[1], size[0]), size[0] / size[1], turned + 1
        read = partial(_regions, path, entries, stretch) if entries else None
        yield Item(file, split or folder.split_of(file), path, read, stated)
    if turned:
        notes.append(
            f"{turned} photograph(s) of {path} are stored on their side. It is taken for Label "
            "Studio's export, whose polygons are then out of shape, and they are corrected"
        )


def _regions(
    path: Path, entries: Sequence[tuple[str, Entry]], stretch: float, size: Size
) -> Iterator[Region | Skipped]:
    """Fill an image's annotations. `stretch` multiplies polygons' widths and divides heights."""
    for name, entry in entries:
        with reading(f"{path}: the annotation {entry.get('id', '')}".strip()):
            outline, crowd = entry.get("segmentation"), as_flag(entry.get("iscrowd") or 0)
            if isinstance(outline, dict):
                check_size(path, tuple(map(int, outline["size"])), size)
                yield rle_region(name, outline, crowd)
                continue
            if outline and not isinstance(outline[0], list):  # one polygon, outside any list
                outline = [outline]
            if stretch != 1:
                outline = [
                    np.reshape(np.array(one, float), (-1, 2)) * (stretch, 1 / stretch)
                    for one in outline or ()
                ]
            if region := polygon_region(name, outline or (), size, crowd):
                yield region
            elif entry.get("bbox"):
                left, top, width, height = map(float, entry["bbox"])
                yield Skipped.box(None if crowd else name, left, top, left + width, top + height)
            else:
                yield Skipped("annotations without an area")

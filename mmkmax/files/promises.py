"""What a COCO panoptic file promises of its labels, and its classes under other names."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from mmkmax.errors import InputError
from mmkmax.files.annotation_entries import ImageRecord
from mmkmax.files.annotations import AnnotationFile
from mmkmax.files.class_map import ClassMap
from mmkmax.files.panoptic_writer import EXHAUSTIVE, IGNORED_IDS, LABELLER
from mmkmax.structures.classes import ClassList, clean_name
from mmkmax.structures.json_values import as_flag, as_id
from mmkmax.structures.promise import Promise

_MASKS_READ = 32
_LEAST_PART = 0.02  # of a segment's area; a smaller part is a stray speck


def is_exhaustive(file: AnnotationFile) -> bool:
    """Whether a file says that its unlabelled pixels are none of its classes."""
    with file.reading(f"`{EXHAUSTIVE}`"):
        return as_flag(file.document.get(EXHAUSTIVE) or False)


def promise_of(
    file: AnnotationFile, classes: ClassList, class_masks: Collection[str] = (), name: str = ""
) -> Promise | None:
    """Say what a file tells of `classes`, or give None if it is simply panoptic.

    A set with a `name` is one of several. It, like an exhaustive one, labels only its own classes.
    """
    exhaustive, labeller = is_exhaustive(file), str(file.document.get(LABELLER) or "")
    if not (exhaustive or class_masks or name or labeller):
        return None
    own = file.class_names() if exhaustive or name else classes.names
    flags = (np.isin(classes.names, [*map(clean_name, names)]) for names in (own, class_masks))
    return Promise(next(flags), next(flags), exhaustive, name, labeller)


def stuff_in(file: AnnotationFile) -> set[str]:
    """Name the classes that a file itself marks as stuff."""
    with file.reading("`categories`"):
        marked = (one for one in file.document["categories"] if one.get("isthing") is not None)
        return {clean_name(one["name"]) for one in marked if not as_flag(one["isthing"])}


def are_class_masks(label: int, records: Sequence[ImageRecord], folder: str | Path) -> bool:
    """Whether a class that a file calls stuff has several objects within one segment.

    Some tools call every class stuff, although each object has a segment of its own. So this is
    taken to hold only if no image lists the class twice, and some segment is in separate parts.
    """
    if any(record.labels.count(label) > 1 for record in records):
        return False
    for record in islice((one for one in records if label in one.labels), _MASKS_READ):
        with suppress(InputError):  # loading reports it
            mask = record.read(folder).semantic(-1) == label
            areas = cv2.connectedComponentsWithStats(mask.view(np.uint8))[2][1:, cv2.CC_STAT_AREA]
            if np.count_nonzero(areas >= _LEAST_PART * areas.sum()) > 1:
                return True
    return False


def rename_classes(file: AnnotationFile, class_map: ClassMap) -> None:
    """Rename, join and ignore a parsed file's classes. Things joined with stuff are stuff."""
    if not class_map.new_names:
        return
    with file.reading("`categories`"):
        kept: dict[str, dict] = {}
        new_ids = {}
        for entry in file.document["categories"]:
            name = class_map(clean_name(entry["name"]))
            mirror = entry.get("mirror") and class_map(clean_name(entry["mirror"]))
            first = name and kept.setdefault(name, dict(entry, name=name, mirror=mirror))
            if first and entry.get("isthing") is not None and not as_flag(entry["isthing"]):
                first["isthing"] = 0
            new_ids[as_id(entry["id"])] = first["id"] if first else None
    if not kept:
        raise InputError(f"{class_map.source}: it leaves none of the classes of {file.path}")
    file.document["categories"] = [*kept.values()]
    with file.reading("`annotations`"):
        for annotation in file.document["annotations"]:
            segments = annotation["segments_info"] or []
            for one in segments:
                one["category_id"] = new_ids.get(as_id(one["category_id"]), one["category_id"])
            ignored = [one["id"] for one in segments if one["category_id"] is None]
            annotation[IGNORED_IDS] = [*annotation.get(IGNORED_IDS, ()), *ignored]
            annotation["segments_info"] = [s for s in segments if s["category_id"] is not None]

"""The one reader of COCO panoptic JSON, for training, evaluation and every command."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, NoReturn

from mmkmax.compat.collector import collector_paused
from mmkmax.errors import InputError
from mmkmax.files.annotation_entries import (
    ImageRecord,
    file_name_in,
    mask_name_in,
    segments_in,
    whole_number,
)
from mmkmax.files.json_text import read_json
from mmkmax.files.panoptic_writer import IGNORED_IDS
from mmkmax.structures import known_classes
from mmkmax.structures.classes import ClassList, clean_name, kinds_by_name
from mmkmax.structures.json_values import as_id

Document = dict[str, Any]
FaultHandler = Callable[[InputError], None]

# Sizes come from pixels, and dropping these as they are parsed saves much of the peak memory.
_UNUSED = ("bbox", "area", "coco_url", "flickr_url", "date_captured", "license")
_OTHER_FORMAT = "as COCO panoptic files do; `mmkmax import-dataset` takes other kinds of labels"
_NO_ANNOTATION = (
    "has no annotation. To skip such images or take them as empty, give `new-config` the option "
    "`--unannotated skip` or `empty`, or set the dataset's `unannotated`"
)


def raise_fault(fault: InputError) -> NoReturn:
    """Raise the fault. This is the default `FaultHandler`."""
    raise fault from None


def _drop_unused(entry: Document) -> Document:
    for key in _UNUSED:
        entry.pop(key, None)
    return entry


class AnnotationFile:
    """A parsed COCO panoptic JSON file, which its methods check as they read it.

    Args:
        on_fault: Gets each fault that concerns only one image. If it returns, that is skipped.
    """

    def __init__(self, path: str | Path, on_fault: FaultHandler = raise_fault) -> None:
        self.path, self.on_fault = path, on_fault
        with collector_paused():
            self.document = read_json(path, object_hook=_drop_unused)
        first = self.document.get("annotations")
        first = first[0] if isinstance(first, list) and first else None
        if isinstance(first, dict) and "segmentation" in first and "segments_info" not in first:
            raise InputError(f"{path}: the file has no `segments_info`, {_OTHER_FORMAT}")

    def classes(self, known: ClassList | tuple[()] = ()) -> ClassList:
        """Read the file's classes in order. Where it does not say which are things, `known` may."""
        is_thing = {one.name: one.isthing for one in known}
        with self.reading("`categories`"):
            entries = [dict(entry, id=entry["id"]) for entry in self._list("categories")]
            for entry in entries:
                if entry.get("isthing") is None:
                    entry["isthing"] = is_thing.get(clean_name(entry["name"]))
        own = ClassList.from_entries(entries, self.path)
        for one in own:
            if is_thing.get(one.name, one.isthing) != one.isthing:
                here, there = ("a thing", "stuff") if one.isthing else ("stuff", "a thing")
                raise InputError(
                    f"{self.path}: {one.name!r} is {here} here, but {there} in the class list; "
                    "to overrule the file, name it in the dataset's `things` or `stuff`, or in "
                    "its `class_masks` if the file does not tell its objects apart"
                )
        return own

    def class_names(self) -> list[str]:
        """List the names of the file's classes, whether or not it says which are things."""
        with self.reading("`categories`"):
            return [clean_name(entry["name"]) for entry in self._list("categories")]

    def extend_classes(self, classes: ClassList) -> ClassList:
        """`classes`, followed by any that only this file has."""
        if "categories" not in self.document:
            return classes
        entries, ids = classes.entries(), {one.id for one in classes}
        for entry in self.classes(classes).entries():
            if entry["name"] not in classes.names:
                if entry["id"] in ids:
                    entry["id"] = next(free for free in count(1) if free not in ids)
                ids.add(entry["id"])
                entries.append(entry)
        return ClassList.from_entries(entries, self.path)

    def respell_ade20k(self) -> None:
        """Give a file in ADE20K's order our names for its classes, which tools spell variously."""
        benchmark = known_classes.ade20k()
        with suppress(KeyError, TypeError):  # reading the classes will say what is wrong
            pattern = [(entry["id"], entry["isthing"]) for entry in self.document["categories"]]
            if pattern == [(one.id, one.isthing) for one in benchmark]:
                self.document["categories"] = benchmark.entries()

    def overrule(self, things: Collection[str], stuff: Collection[str]) -> None:
        """Make these classes things and stuff, whatever the file says."""
        kinds = kinds_by_name(things, stuff)
        with self.reading("`categories`"):
            for entry in self._list("categories") if kinds else ():
                entry["isthing"] = kinds.get(clean_name(entry["name"]), entry.get("isthing"))

    def images(self) -> dict[int | str, tuple[str, tuple[int, int] | None]]:
        """Each image's name and stated size, by its id."""
        images = {}
        for index, entry in enumerate(self._list("images")):
            with self.reading(f"image {index + 1} of the list", self.on_fault):
                image_id = as_id(entry["id"])
                if image_id in images:
                    raise ValueError(f"the id {image_id!r} is used twice")
                sides = entry.get("height"), entry.get("width")
                size = (whole_number(sides[0]), whole_number(sides[1])) if all(sides) else None
                images[image_id] = file_name_in(entry), size
        return images

    def records(self, classes: ClassList, unannotated: str | None = None) -> list[ImageRecord]:
        """Every annotation, with labels that are positions in `classes`, matched by name.

        A file with no `categories` is taken to use the ids of `classes`.

        Args:
            unannotated: "skip" an image that has no annotation, or take it as "empty".
        """
        if unannotated not in (None, "skip", "empty"):
            raise InputError(f'`unannotated` is {unannotated!r}, not "skip" or "empty"')
        annotations = self._list("annotations")
        with collector_paused():
            labels, names = self._category_labels(classes)
            images = self.images() if "images" in self.document else None
            records, seen = [], set()
            for index, entry in enumerate(annotations):
                name = entry.get("file_name") if isinstance(entry, dict) else None
                with self.reading(f"the annotation of {name or index + 1}", self.on_fault):
                    image_id = as_id(entry["image_id"])
                    if image_id in seen:
                        raise ValueError(f"the image {image_id!r} already has an annotation")
                    seen.add(image_id)
                    if images is not None and image_id not in images:
                        raise ValueError(f"no image has the id {image_id!r}")
                    image_name, size = images[image_id] if images else (None, None)
                    segments = segments_in(entry["segments_info"] or [], labels, names)
                    mask_name = mask_name_in(entry, image_name)
                    ignored = tuple(map(whole_number, entry.get(IGNORED_IDS) or ()))
                    if {*ignored} & {0, *segments[0]}:
                        raise ValueError(f"`{IGNORED_IDS}` has 0, or the id of a segment")
                    files = image_id, image_name, size, mask_name
                    records.append(ImageRecord(*files, *segments, ignored))
        for image_id, (name, size) in (images or {}).items():
            if image_id not in seen and unannotated == "empty":
                records.append(ImageRecord(image_id, name, size, "", (), (), ()))
            elif image_id not in seen and unannotated is None:
                self.on_fault(InputError(f"{self.path}: the image {name} {_NO_ANNOTATION}"))
        return records

    def _category_labels(self, classes: ClassList) -> tuple[dict[Any, int], dict[Any, str]]:
        """Map category ids to their labels in `classes`, and separately to their names."""
        own = self.classes(classes) if "categories" in self.document else classes
        labels = {one.id: label for one, label in zip(own, own.labels_in(classes).tolist())}
        known = {key: label for key, label in labels.items() if label >= 0}
        return known, {one.id: one.name for one in own}

    def _list(self, key: str) -> list[Any]:
        entries = self.document.get(key)
        if not isinstance(entries, list) or not entries:
            raise InputError(f"{self.path}: the file has no `{key}`, {_OTHER_FORMAT}")
        return entries

    @contextmanager
    def reading(self, place: str, on_fault: FaultHandler = raise_fault) -> Iterator[None]:
        """Name the file and the place of whatever the block finds missing or wrong in it."""
        try:
            yield
        except InputError:
            raise
        except KeyError as error:
            on_fault(InputError(f"{self.path}: {place}: the field {error} is missing"))
        except (TypeError, ValueError, AttributeError) as error:
            on_fault(InputError(f"{self.path}: {place}: {error}"))

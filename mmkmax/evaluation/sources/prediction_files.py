"""Truth or predictions on disk: COCO panoptic files, or a folder of class masks."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mmengine.logging import print_log

from mmkmax.errors import InputError, first_few
from mmkmax.evaluation.sources.pairing import records_of
from mmkmax.files.annotations import AnnotationFile, ImageRecord
from mmkmax.files.masks import read_semantic
from mmkmax.files.names import list_images
from mmkmax.files.promises import is_exhaustive, promise_of, stuff_in
from mmkmax.structures import ClassList, Segments, resolve_classes
from mmkmax.structures.classes import MAX_CLASSES
from mmkmax.structures.segments import IGNORED

_LOSSLESS = {".png", ".bmp", ".tif", ".tiff", ".pgm"}


class PanopticFiles:
    """Truth or predictions in COCO panoptic format: a JSON file and a folder of masks."""

    def __init__(
        self, json_path: str | Path, folder: str | Path, unannotated: str | None = None
    ) -> None:
        self.source, self.folder, self.unannotated = json_path, Path(folder), unannotated
        self.file = AnnotationFile(json_path)
        self.file.respell_ade20k()
        self.things_only = self.file.document.get("things_only") is True

    def use_classes(self, classes: ClassList) -> None:
        """Settle the classes, and list the images' records in their labels."""
        self.classes, self.records = classes, self.file.records(classes, self.unannotated)
        self.promise = promise_of(self.file, classes)

    def read(self, record: ImageRecord) -> Segments:
        """Read one image's segments."""
        segments = record.read(self.folder)
        segments = self.promise.applied(segments) if self.promise else segments
        return segments.keep(segments.labels != IGNORED)


@dataclass(frozen=True)
class MaskFormat:
    """Says how to read a folder of masks whose values are classes.

    Args:
        classes: The names in the order of their values, or "coco", "cityscapes" or "ade20k".
        ignore_index: The value of void, if it is not 255.
        reduce_zero_label: 0 is void too, and the classes count from 1.
        suffixes: How the masks' names end, and how their images' do, if the stems differ.
    """

    classes: str | Sequence[str] | None = None
    ignore_index: int | None = None
    reduce_zero_label: bool = False
    suffixes: tuple[str, str] = ("", "")

    def class_list(self) -> ClassList | None:
        """Return the classes, or None if they are not named."""
        if self.classes is None:
            return None
        if isinstance(self.classes, str):
            return resolve_classes(self.classes)
        return _stuff(self.classes)


class MaskFolder:
    """Truth or predictions as a folder of images whose values are classes."""

    promise = None

    def __init__(self, folder: str | Path, form: MaskFormat) -> None:
        self.source = self.folder = Path(folder)
        self.form, (own, of_image) = form, form.suffixes
        masks = [name for name in list_images(self.folder, _LOSSLESS) if name.endswith(own)]
        if not masks:
            raise InputError(f"{folder}: no mask's name ends with {own!r}")
        self.records = records_of([mask.removesuffix(own) + of_image for mask in masks], masks)

    def use_classes(self, classes: ClassList) -> None:
        """Settle the classes that the values stand for."""
        self.classes = classes

    def _labels(self, record: ImageRecord, count: int, ignore_index: int | None) -> np.ndarray:
        path = self.folder / record.mask_name
        return read_semantic(path, count, ignore_index, self.form.reduce_zero_label)

    def read(self, record: ImageRecord) -> Segments:
        """Read one image's mask, as one segment for each class."""
        count = len(self.classes)
        labels = self._labels(record, count, self.form.ignore_index)
        return Segments.from_values(np.where(labels < 0, count, labels), count)

    def largest_label(self) -> int:
        """Find the largest label in any of the masks."""
        ignored = 255 if self.form.ignore_index is None else self.form.ignore_index
        return max(int(self._labels(one, MAX_CLASSES, ignored).max()) for one in self.records)


Saved = PanopticFiles | MaskFolder


def open_saved(
    json_path: str | Path | None,
    folder: str | Path,
    form: MaskFormat | None,
    unannotated: str | None = None,
) -> Saved:
    """Open COCO panoptic files if there is a JSON file, and otherwise a folder of class masks."""
    if json_path is None:
        if unannotated:
            raise InputError(f"{folder}: `unannotated` is for labels with a JSON file")
        return MaskFolder(folder, form or MaskFormat())
    if form not in (None, MaskFormat()):
        raise InputError(f"{json_path}: the settings of class masks do not apply to a JSON file")
    return PanopticFiles(json_path, folder, unannotated)


def settle_classes(truth: Saved, predictions: Saved, is_mapped: bool) -> None:
    """Give each side its classes. Predictions that name none have the truth's."""
    known = _true_classes(truth, predictions)
    if isinstance(predictions, MaskFolder):
        own = predictions.form.class_list() or known
    elif isinstance(truth, MaskFolder) or _needs_matching(truth, predictions, is_mapped):
        own = _named_in(predictions.file)
    else:  # they may have classes that these labels lack, which are then simply wrong
        own = predictions.file.extend_classes(known)
        if extra := own.names[len(known) :]:
            message = f"{predictions.source} has {len(extra)} class(es) that {truth.source} lacks"
            if not set(known.names) & set(predictions.file.classes(known).names):
                raise InputError(f"{message}, and none that it has; --class-map renames classes")
            print_log(f"{message}: {first_few(extra)}", "current", logging.WARNING)
        known = own
    truth.use_classes(known)
    predictions.use_classes(own)


def _needs_matching(truth: PanopticFiles, predictions: PanopticFiles, is_mapped: bool) -> bool:
    """Whether the predictions' classes are matched as in cross-dataset evaluation.

    That is also so where the truth is exhaustive, or has class masks of the predictions' things.
    """
    if "categories" not in predictions.file.document:
        return False
    things = {*predictions.file.class_names()} - stuff_in(predictions.file)
    is_marked = all(
        one.get("isthing") is not None for one in predictions.file.document["categories"]
    )
    return (
        is_mapped
        or is_exhaustive(truth.file)
        or (is_marked and bool(things & stuff_in(truth.file)))
    )


def _true_classes(truth: Saved, predictions: Saved) -> ClassList:
    if isinstance(truth, PanopticFiles):
        return truth.file.classes()
    if classes := truth.form.class_list():
        return classes
    if isinstance(predictions, PanopticFiles) or predictions.form.classes:
        raise InputError(f"{truth.source}: name the classes of its values, with --classes")
    # At least two, so that masks of 0 and 255 are refused rather than read as one class.
    count = max(1, truth.largest_label(), predictions.largest_label()) + 1
    return _stuff([str(label + truth.form.reduce_zero_label) for label in range(count)])


def _named_in(file: AnnotationFile) -> ClassList:
    """Read a file's classes for their names, since the truth alone says which are things."""
    for entry in file.document.get("categories") or ():
        if isinstance(entry, dict):
            entry["isthing"] = True
    return file.classes()


def _stuff(names: Sequence[str]) -> ClassList:
    return ClassList.from_entries([dict(name=name, isthing=False) for name in names], "--classes")

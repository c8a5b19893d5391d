"""A dataset in COCO panoptic format."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mmdet.registry import DATASETS
from mmengine.dataset import BaseDataset

from mmkmax.compat.collector import collector_paused
from mmkmax.datasets.transforms.mirroring import with_swaps
from mmkmax.datasets.transforms.stock import adapt_pipeline, refuse_stock_loaders
from mmkmax.errors import InputError, first_few, warn_once
from mmkmax.files.annotation_entries import ImageRecord
from mmkmax.files.annotations import AnnotationFile, FaultHandler, raise_fault
from mmkmax.files.bands import Bands
from mmkmax.files.class_map import ClassMap, ClassMapSpec
from mmkmax.files.depth import ValueRange
from mmkmax.files.images import Reading, image_size
from mmkmax.files.names import folder_name, image_ids, list_images, locate, output_stems
from mmkmax.files.promises import are_class_masks, promise_of, rename_classes, stuff_in
from mmkmax.structures import ClassSpec, Segments, resolve_classes
from mmkmax.structures.classes import ClassList, clean_name, kinds_by_name, with_metainfo
from mmkmax.structures.promise import Promise, taught
from mmkmax.structures.sides import Sides

_NO_OBJECTS = (
    ", which teach no objects and give no PQ or AP. `import-dataset --things` cuts them into "
    "connected parts. If each segment is one object, set the dataset's `class_masks=[]`"
)


@DATASETS.register_module()
class KMaXPanopticDataset(BaseDataset):
    """Images with labels in COCO panoptic format.

    Unlike MMDetection's dataset, it matches classes by name, and checks its files as it starts.

    Args:
        classes: As for the model. By default, the annotation file's.
        data_prefix: Folders under `data_root`: `img` for images, `seg` for panoptic masks, and
            optionally `sem` for semantic labels. Without `seg` the images are unlabelled, and
            without an `ann_file` as well they are all those in `img`.
        instances_file: COCO instance annotations under `data_root`, for mask AP.
        exif: "apply" turns images as viewers show them; "ignore" does not. Masks never turn.
        min_labelled_pixels: In training, a sample with no more than this many at stride 4 is
            replaced by another image's, up to `max_refetch` times.
        value_range: The samples that become 0 and 255, in images of more than 8 bits.
        things, stuff: Names of classes for which this overrules the file's `isthing`.
        background: The stuff class of every pixel that the masks leave unlabelled.
        unannotated: "skip" an image that has no annotation, or take it as "empty".
        bands: The three that become red, green and blue, counted from 1. By default the first.
        max_refetch: See `min_labelled_pixels`.
        on_fault: Gets each fault that concerns one image. If it returns, that image is skipped.
        metainfo: MMDetection's way to name the classes, which overrules `classes`. It takes
            `classes`, `thing_classes`, `stuff_classes`, `palette`, `category_ids`, and the
            `flip_pairs` of names that a mirror swaps.
        class_masks: Names of things whose objects these labels do not tell apart. They teach each
            pixel's class, and give no PQ or AP. By default, those of `things` that the file calls
            stuff and whose segments hold separate parts.
        class_map: Renames, joins and ignores the file's classes; a JSON file, or its entries.
        name: That of a set which is scored among others. It then judges only its own classes, and
            has figures of its own, as `NAME/KEY`.
        backend_args: Only None, as the files must be local.
    """

    def __init__(
        self,
        classes: ClassSpec | None = None,
        data_prefix: Mapping[str, str | None] | None = None,
        instances_file: str | None = None,
        exif: str = "apply",
        min_labelled_pixels: int = 0,
        max_refetch: int = 10,
        on_fault: FaultHandler = raise_fault,
        value_range: ValueRange | None = None,
        things: Sequence[str] = (),
        stuff: Sequence[str] = (),
        background: str | None = None,
        unannotated: str | None = None,
        bands: Bands | None = None,
        metainfo: Mapping[str, Any] | None = None,
        backend_args: None = None,
        class_masks: Sequence[str] | None = None,
        class_map: ClassMapSpec = None,
        name: str = "",
        **kwargs: Any,
    ) -> None:
        self.exif, self.value_range, self.bands = Reading(exif, value_range, bands).checked()
        self.things, self.stuff, self.background = things, stuff, background
        self.unannotated, self.class_masks, self.name = unannotated, class_masks, name
        self.class_map = ClassMap.read(class_map)
        self._relabelling: dict[str, Any] = {}  # for `LoadPanopticLabels`
        if backend_args:
            raise InputError("the dataset reads only local files, and takes no `backend_args`")
        self._stated = metainfo or {}
        self.classes = None if classes is None else resolve_classes(classes)
        if self.classes or "seg" not in (data_prefix or {}):  # or the file is read first
            self.classes = with_metainfo(self.classes, self._stated)
        self.instances_file = instances_file
        self.min_labelled_pixels, self.on_fault = min_labelled_pixels, on_fault
        folders = {key: str(path) for key, path in (data_prefix or {}).items() if path is not None}
        kwargs |= dict(metainfo=metainfo, max_refetch=max_refetch)
        super().__init__(data_prefix={"img": ""} | folders, **kwargs)
        adapt_pipeline(self.pipeline.transforms, self.test_mode)
        if not self.test_mode and type(self).__module__.startswith("mmkmax."):
            refuse_stock_loaders(self.pipeline.transforms)  # a subclass may give them `instances`
        if not self.test_mode and Sides.of(self.metainfo).pairs:
            with_swaps(self.pipeline)

    @property
    def metainfo(self) -> dict[str, Any]:
        return super().metainfo | (self.classes.metainfo() if self.classes else {})

    def open_annotations(self) -> AnnotationFile:
        """Read the annotation file. Subclasses mend the quirks of a benchmark's files here."""
        return AnnotationFile(self.ann_file, self.on_fault)

    def load_data_list(self) -> list[dict[str, Any]]:
        with collector_paused():
            entries = self._labelled() if "seg" in self.data_prefix else self._unlabelled()
            if self.test_mode:
                for entry, stem in zip(entries, output_stems([e["img_name"] for e in entries])):
                    entry["output_stem"] = f"{folder_name(self.name)}/{stem}" if self.name else stem
            located = [entry for entry in entries if self._locate_files(entry)]
        if not located:
            raise InputError(f"{self.ann_file}: no image is usable")
        return located

    def _labelled(self) -> list[dict[str, Any]]:
        file = self.open_annotations()
        for key in ("images", "categories"):
            if key not in file.document:
                raise InputError(f"{self.ann_file}: the file has no `{key}`")
        self.class_map.check(file.class_names())
        rename_classes(file, self.class_map)
        doubted = stuff_in(file) & {*map(clean_name, self.things)}
        file.overrule(self._things(), self.stuff)
        if self.classes is None:
            own = file.classes().with_stuff(self.background) if self.background else file.classes()
            self.classes = with_metainfo(own, self._stated) or own
        self._relabelling = self._checked_relabelling(self.classes)
        records = file.records(self.classes, self.unannotated)
        masked = self._class_masks(self.classes, doubted, records)
        if promise := promise_of(file, self.classes, masked, self.name):
            self._keep(promise, self.classes)
        return [
            dict(
                img_id=record.image_id,
                img_name=record.image_name,
                stated_shape=record.size,
                record=record,
                segments_info=(record.segment_ids, record.labels, record.crowd),
            )
            | (dict(ignored_ids=record.ignored_ids) if record.ignored_ids else {})
            for record in records
        ]

    def _things(self) -> Sequence[str]:
        if isinstance(self.class_masks, str):
            raise InputError("`class_masks` must be a list of class names")
        return [*self.things, *self.class_masks] if self.class_masks else self.things

    def _class_masks(
        self, classes: ClassList, doubted: Collection[str], records: Sequence[ImageRecord]
    ) -> Sequence[str]:
        """Name the class masks: as they were given, or those of the `doubted` that look so."""
        if self.class_masks is not None:
            return self.class_masks
        found = [
            name
            for label, name in enumerate(classes.names)
            if name in doubted and are_class_masks(label, records, self.data_prefix["seg"])
        ]
        if found:
            warn_once(self.ann_file, f"it has class masks of {first_few(found)}{_NO_OBJECTS}", "")
        return found

    def _keep(self, promise: Promise, classes: ClassList) -> None:
        """Have the promise applied. A rest that can be only one class of stuff is that class."""
        if promise.exhaustive and not self.test_mode and not self.background:
            if not len(others := np.flatnonzero(~promise.classes)):
                raise InputError(
                    f"{self.ann_file}: the set is exhaustive, and the model has no class for the "
                    "rest of its pixels; name one as the dataset's `background`"
                )
            if len(others) == 1 and not classes[others[0]].isthing:
                self._relabelling["background"] = int(others[0])
        if (label := self._relabelling.get("background")) is not None:
            own = promise.classes | (np.arange(len(classes)) == label)
            promise = replace(promise, classes=own, exhaustive=False)
        self._relabelling["promise"] = promise

    def _checked_relabelling(self, classes: ClassList) -> dict[str, Any]:
        stuff = [*self.stuff, self.background] if self.background else self.stuff
        own = {one.name: one.isthing for one in classes}
        for name, is_thing in kinds_by_name(self._things(), stuff).items():
            if own.get(name) != is_thing:
                raise InputError(
                    f"{self.ann_file}: {name!r} is not among the classes' "
                    f"{'things' if is_thing else 'stuff'}; they are {first_few(classes.names)}"
                )
        is_joined = self.stuff or self.class_map.new_names
        settings: dict[str, Any] = dict(is_thing=classes.is_thing) if is_joined else {}
        if self.background:
            settings["background"] = classes.names.index(clean_name(self.background))
        return settings

    def _unlabelled(self) -> list[dict[str, Any]]:
        if self.ann_file:
            images = self.open_annotations().images()
            return [dict(img_id=key, img_name=name) for key, (name, _) in images.items()]
        names = list_images(Path(self.data_prefix["img"]))
        ids = image_ids(output_stems(names))
        return [dict(img_id=key, img_name=name) for key, name in zip(ids, names)]

    def _locate_files(self, entry: dict[str, Any]) -> bool:
        """Add an entry's paths, and say whether all exist, so that none is missed hours later."""
        folders, record = self.data_prefix, entry.pop("record", None)
        wanted = dict(img_path=partial(locate, folders["img"], entry["img_name"]))
        if record and record.mask_name:
            wanted["mask_path"] = partial(record.locate_mask, folders["seg"])
            if "sem" in folders:
                wanted["seg_map_path"] = partial(record.locate_mask, folders["sem"])
        for key, find in wanted.items():
            try:
                entry[key] = find()
            except InputError as fault:
                self.on_fault(InputError(f"{fault}, though {self.ann_file} needs it"))
        return wanted.keys() <= entry.keys()

    def get_data_info(self, idx: int) -> dict[str, Any]:
        info = super().get_data_info(idx) | self._relabelling
        info.update(exif=self.exif, value_range=self.value_range, bands=self.bands)
        if not self.test_mode:  # for `AspectRatioBatchSampler`
            info["height"], info["width"] = _size(info)
        if self.instances_file:
            info["instances_file"] = str(Path(self.data_root or "", self.instances_file))
        return info

    def filter_data(self) -> list[dict[str, Any]]:
        """Apply MMDetection's `filter_cfg` to a training set."""
        settings = {"filter_empty_gt": False, "min_size": 0, **(self.filter_cfg or {})}
        if len(settings) > 2:
            raise InputError("`filter_cfg` takes only `filter_empty_gt` and `min_size`")
        if self.test_mode:
            return self.data_list
        kept = [
            entry
            for entry in self.data_list
            if not (settings["filter_empty_gt"] and all(entry["segments_info"][2]))
            and not (settings["min_size"] and min(_size(entry)) < settings["min_size"])
        ]
        if not kept:
            raise InputError(f"{self.ann_file}: `filter_cfg` leaves no image")
        return kept

    def get_cat_ids(self, idx: int) -> list[int]:
        """An image's labels, for `ClassBalancedDataset`."""
        return list(super().get_data_info(idx)["segments_info"][1])

    def prepare_data(self, idx: int) -> Any:
        for _ in range(self.max_refetch + 1):
            # Transforms that need the classes or a second image find them through `dataset`.
            sample = self.pipeline(self.get_data_info(idx) | dict(dataset=self))
            if self.test_mode or sample is None or self._has_enough_labels(sample):
                break
            idx = self._rand_another()
        return sample

    def _has_enough_labels(self, sample: dict[str, Any]) -> bool:
        segments = sample["data_samples"].get("gt_segments") if "data_samples" in sample else None
        if segments is None:
            return True
        segments = Segments.unpack(segments)
        labelled = np.append(False, taught(segments, sample["data_samples"].get("promise")))
        return labelled.take(segments.ids[::4, ::4]).sum() > self.min_labelled_pixels


def _size(entry: Mapping[str, Any]) -> tuple[int, int]:
    """An image's height and width, found without decoding it."""
    if entry.get("stated_shape"):
        return entry["stated_shape"]
    with suppress(InputError):  # loading reports any fault
        return image_size(entry["img_path"])
    return 1, 1

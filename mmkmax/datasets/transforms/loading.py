"""Loading images and labels, and checking that their sizes agree."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from mmcv.transforms import BaseTransform
from mmdet.registry import TRANSFORMS

from mmkmax import registry
from mmkmax.errors import InputError, warn_once
from mmkmax.files.depth import void_of
from mmkmax.files.images import Reading
from mmkmax.files.masks import read_segments, read_semantic
from mmkmax.structures import Segments
from mmkmax.structures.segments import IGNORED
from mmkmax.structures.void import without_pixels

Results = dict[str, Any]
# All that `LoadImageFromFile` and `LoadPanopticLabels` read. Through the cache they get no more.
LOADING_KEYS = (
    *("img_path", "stated_shape", "void", *Reading._fields),
    *("mask_path", "segments_info", "ignored_ids", "is_thing", "background", "promise"),
)


def segments_of(info: Results) -> Segments:
    """Read the mask of a dataset's entry, with any ignored regions still as `IGNORED`."""
    ids, labels, crowd = info["segments_info"]
    return read_segments(info["mask_path"], ids, labels, crowd, info.get("ignored_ids", ()))


def _check_size(results: Results, other: str, shape: tuple[int, ...]) -> None:
    own = tuple(results.get("ori_shape", shape))  # a dataset check goes on without the image
    if own != shape:
        hint = ". If EXIF rotation is the cause, change the dataset's `exif` setting"
        raise InputError(
            f"{results['img_path']}: the image's size is {own[1]}×{own[0]}, but {other} has "
            f"{shape[1]}×{shape[0]}{hint if own == shape[::-1] else ''}"
        )


@registry.TRANSFORMS.register_module()
class LoadImageFromFile(BaseTransform):
    """Loads the image as `img`, with the dataset's settings, and any NaN or nodata as `void`.

    MMCV's transform of this name accepts truncated files, and has no such settings.
    """

    def transform(self, results: Results) -> Results:
        image = Reading.of(results).read(results["img_path"], results.get("on_doubt", warn_once))
        if (void := void_of(image)) is not None:
            results["void"], image = void, np.asarray(image)
        results["img"] = cv2.cvtColor(image, cv2.COLOR_RGB2BGR, dst=image)
        results["img_shape"] = results["ori_shape"] = image.shape[:2]
        return results


@TRANSFORMS.register_module()
class LoadPanopticLabels(BaseTransform):
    """Loads the image's panoptic labels as `segments`, at the original size, if it has any."""

    def transform(self, results: Results) -> Results:
        if "shrunk_from" in results:  # the image has come from the cache with its labels
            return results
        if "mask_path" in results:
            segments = segments_of(results)
            _check_size(results, f"its mask {results['mask_path']}", segments.ids.shape)
        elif "segments_info" in results:  # an image with no annotation, taken as empty
            ids = np.zeros(results.get("ori_shape", (1, 1)), np.int16)
            segments = Segments(ids, np.zeros(0, np.int64), np.zeros(0, bool))
        else:
            return results
        if "ori_shape" in results and results.get("stated_shape") not in (None, segments.ids.shape):
            on_doubt = results.get("on_doubt", warn_once)
            on_doubt(results["img_path"], "its size in the JSON is wrong, and is not used")
        if "is_thing" in results:  # the dataset makes stuff of some of the file's things
            segments = segments.merge_stuff(results["is_thing"])
        if "background" in results:
            segments = segments.with_background(results["background"])
        if "promise" in results:
            segments = results["promise"].applied(segments)
        segments = segments.keep(segments.labels != IGNORED)
        if "void" in results:
            segments = without_pixels(segments, results["void"])
        results["segments"] = segments
        return results


@TRANSFORMS.register_module()
@dataclass
class LoadSemanticLabels(BaseTransform):
    """Loads and checks the image's class mask as `gt_seg_map`, if it has one.

    It follows the `reduce_zero_label` and the choice of classes of an MMSegmentation dataset.

    Args:
        num_classes: How many classes there are. A label beyond them is refused.
        ignore_index: The value in the files that means unlabelled. By default 255, unless that is
            a class.
        reduce_zero_label: Whether 0 is unlabelled and classes count from 1. By default as the
            dataset says, with which it must agree.
        void: The value given to ignored pixels. MMSegmentation expects 255.
    """

    num_classes: int
    ignore_index: int | None = None
    reduce_zero_label: bool | None = None
    void: int = -1

    def transform(self, results: Results) -> Results:
        if path := results.get("seg_map_path"):
            if 0 <= self.void < self.num_classes:
                raise InputError(f"`void` is {self.void}, one of the {self.num_classes} classes")
            labels = self._read(path, self._reduces_zero(results), results.get("label_map"))
            _check_size(results, f"its label image {path}", labels.shape)
            is_void = (labels < 0) | results.get("void", False)
            results["gt_seg_map"] = np.where(is_void, self.void, labels)
            results.setdefault("seg_fields", []).append("gt_seg_map")
        return results

    def _reduces_zero(self, results: Results) -> bool:
        of_dataset = results.get("reduce_zero_label", self.reduce_zero_label)
        if self.reduce_zero_label not in (None, of_dataset):
            raise InputError(
                f"`reduce_zero_label` is {of_dataset} in the dataset, but {self.reduce_zero_label} "
                "in `LoadSemanticLabels`; set it in the dataset alone"
            )
        return bool(of_dataset)

    def _read(self, path: str, reduce_zero: bool, label_map: dict[int, int] | None) -> np.ndarray:
        """Read a class mask. `label_map` gives each of the file's classes its label, or 255."""
        if not label_map:
            return read_semantic(path, self.num_classes, self.ignore_index, reduce_zero)
        table = [-1 if label_map[old] == 255 else label_map[old] for old in range(len(label_map))]
        if max(table) >= self.num_classes:
            raise InputError(f"the dataset has {max(table) + 1} classes, not {self.num_classes}")
        labels = read_semantic(path, len(table), self.ignore_index, reduce_zero)
        return np.array([*table, -1], np.int16)[labels]

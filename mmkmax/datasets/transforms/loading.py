"""Loading images and labels, and checking that their sizes agree."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from mmcv.transforms import BaseTransform
from mmdet.registry import TRANSFORMS

from mmkmax import registry
from mmkmax.errors import InputError
from mmkmax.files.images import read_image
from mmkmax.files.masks import read_segments, read_semantic

Results = dict[str, Any]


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
    """MMCV's transform of this name accepts truncated files, and has no EXIF setting."""

    def transform(self, results: Results) -> Results:
        image = read_image(results["img_path"], results.get("exif", "apply"))
        results["img"] = cv2.cvtColor(image, cv2.COLOR_RGB2BGR, dst=image)
        results["img_shape"] = results["ori_shape"] = image.shape[:2]
        return results


@TRANSFORMS.register_module()
class LoadPanopticLabels(BaseTransform):
    """Adds `segments`, at the original size, if the image has labels."""

    def transform(self, results: Results) -> Results:
        if "mask_path" in results:
            results["segments"] = read_segments(results["mask_path"], *results["segments_info"])
            _check_size(results, f"its mask {results['mask_path']}", results["segments"].ids.shape)
            if results.get("stated_shape"):
                _check_size(results, "its entry in the JSON", results["stated_shape"])
        return results


@TRANSFORMS.register_module()
@dataclass
class LoadSemanticLabels(BaseTransform):
    """Adds `gt_seg_map`, checked, if the image has semantic labels. See `read_semantic`.

    Args:
        void: The value given to ignored pixels. MMSegmentation expects 255.
    """

    num_classes: int
    ignore_index: int | None = None
    reduce_zero_label: bool = False
    void: int = -1

    def transform(self, results: Results) -> Results:
        if path := results.get("seg_map_path"):
            if 0 <= self.void < self.num_classes:
                raise InputError(f"`void` is {self.void}, one of the {self.num_classes} classes")
            labels = read_semantic(
                path, self.num_classes, self.ignore_index, self.reduce_zero_label
            )
            _check_size(results, f"its label image {path}", labels.shape)
            results["gt_seg_map"] = np.where(labels < 0, self.void, labels)
            results.setdefault("seg_fields", []).append("gt_seg_map")
        return results

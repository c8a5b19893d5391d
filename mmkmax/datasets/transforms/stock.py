"""Other packages' transforms in a pipeline of ours: they carry our labels, or they are refused."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mmcv.transforms import BaseTransform

from mmkmax.datasets.transforms.color import as_bytes
from mmkmax.datasets.transforms.loading import LoadPanopticLabels, Results
from mmkmax.datasets.transforms.packing import PackPanopticInputs, SegmentsToSemantic
from mmkmax.datasets.transforms.shrinking import cache_images
from mmkmax.errors import InputError, warn_once

# Upstream's classes, by their registered names; only a test tells what each does with labels.
# fmt: off
_UPSTREAM = ("mmcv", "mmdet", "mmseg", "mmpretrain", "mmengine")
_WRAPPERS = {"Compose", "RandomApply", "RandomChoice", "RandomOrder", "AutoAugment", "RandAugment"}
_COLORS = {
    "AdjustGamma", "AutoContrast", "Brightness", "CLAHE", "Color", "Contrast", "Corrupt", "CutOut",
    "Equalize", "Invert", "PhotoMetricDistortion", "Posterize", "Sharpness", "Solarize",
    "SolarizeAdd", "YOLOXHSVRandomAug", "RandomGrayscale",
}
_RESIZES = {
    "Resize", "FixScaleResize", "RandomChoiceResize", "RandomResize", "ResizeShortestEdge",
}
_MOVES = {
    "CenterCrop", "Expand", "FixShapeResize", "Pad", "RandomCrop", "RandomCutOut", "RandomErasing",
    "RandomFlip", "RandomRotFlip", "RandomRotate", "ResizeToMultiple", "Rotate", "ShearX", "ShearY",
    "TranslateX", "TranslateY",
}
# fmt: on
_FIRST_ID = 256  # whatever byte a transform pads with is below it, and so is void


@dataclass
class CarryingLabels(BaseTransform):
    """Hands `segments` to a stock transform as the semantic labels that it knows how to move."""

    step: Any
    is_upstream: bool

    def transform(self, results: Results) -> Results | None:
        segments, semantic = results.get("segments"), results.get("gt_seg_map")
        if segments is None:
            return self.step(results)
        padding_id, brightest = len(segments) + 1, results["img"].max()
        ids = np.where(results.pop("padding", False), padding_id, segments.ids)
        carried = (ids + np.float32(_FIRST_ID)).astype(np.float32)  # OpenCV warps no int32
        results.update(gt_seg_map=carried, seg_fields=["gt_seg_map"])
        if (results := self.step(results)) is None:
            return None

        ids = np.fmax(results.pop("gt_seg_map") - _FIRST_ID, 0).astype(np.int16)  # NaN is void too
        if results["segments"] is segments:  # or it is the user's own, and has moved them itself
            if (padding := ids == padding_id).any():
                results["padding"] = padding
            results["segments"] = segments.with_ids(np.ascontiguousarray(ids * ~padding))
        if semantic is not None:
            results["gt_seg_map"] = semantic
        if (
            results["img"].dtype.kind == "f"
            and 0 < 40 * results["img"].max() < brightest
            and not self.is_upstream
        ):
            raise InputError(
                f"`{type(self.step).__name__}` must leave the image's values at 0 to 255"
            )
        image = results["img"] = as_bytes(results["img"])
        if image.shape != (*results["segments"].ids.shape, 3):
            raise InputError(
                f"`{type(self.step).__name__}` gave an image of {image.shape}, but the labels are "
                f"{results['segments'].ids.shape}; it must keep three channels and move the labels"
            )
        results["img_shape"] = image.shape[:2]
        if "contexts" in results and self._may_have_moved(segments.ids, results["segments"].ids):
            del results["contexts"], results["origins"]
            warn_once(type(self.step).__name__, "after this step, the ViT must run on every crop")
        return results

    def _may_have_moved(self, before: np.ndarray, after: np.ndarray) -> bool:
        if self.is_upstream:
            return type(self.step).__name__ not in _COLORS
        return not np.array_equal(before, after)


def adapt_pipeline(steps: list[Any], test_mode: bool) -> None:
    """Make other packages' steps in a pipeline carry our labels, in place, or refuse them.

    After `SegmentsToSemantic` the labels are stock ones, and need nothing. In training, the
    images also get their cache.
    """
    if any(isinstance(step, PackPanopticInputs) for step in steps):
        has_labels = False
        for index, step in enumerate(steps):
            if isinstance(step, PackPanopticInputs | SegmentsToSemantic):
                break
            has_labels |= isinstance(step, LoadPanopticLabels)
            steps[index] = _adapted(step, has_labels, test_mode)
    if not test_mode:
        cache_images(steps)


def refuse_stock_loaders(steps: list[Any]) -> None:
    """Refuse MMDetection's loaders of labels, which would find none in our datasets' samples."""
    for kind in map(type, steps):
        is_loader = kind.__name__ in ("LoadAnnotations", "LoadPanopticAnnotations")
        if is_loader and kind.__module__.startswith("mmdet."):
            raise InputError(
                f"`{kind.__name__}` finds no labels in this dataset; use `LoadPanopticLabels`, and "
                "`PackPanopticInputs` in place of `PackDetInputs`"
            )


def _adapted(step: Any, has_labels: bool, test_mode: bool) -> Any:
    name, package = type(step).__name__, type(step).__module__.partition(".")[0]
    if package == "mmkmax" or name.startswith("Load"):
        return step
    if package in _UPSTREAM and name in _WRAPPERS and package != "mmpretrain":
        step.transforms = _adapted_all(step.transforms, has_labels, test_mode)
        return step
    if package in _UPSTREAM and (cause := _refusal(name, package, has_labels, test_mode)):
        raise InputError(f"the pipeline cannot use {package}'s `{name}`: {cause}")
    # Test labels keep their original size.
    return step if test_mode else CarryingLabels(step, package in _UPSTREAM)


def _adapted_all(inner: Any, *settings: bool) -> Any:
    if isinstance(inner, list):
        return [_adapted(step, *settings) for step in inner]
    return _adapted(inner, *settings)


def _refusal(name: str, package: str, has_labels: bool, test_mode: bool) -> str | None:
    if name == "Normalize":
        return "the model's `data_preprocessor` normalises"
    if package == "mmpretrain" or name not in _COLORS | _RESIZES | _MOVES:
        return "it would not carry panoptic labels. To mix images, use `PanopticCopyPaste`"
    if test_mode and name in _MOVES:
        return "in testing, only a resize can be undone, and the model pads for itself"
    if not test_mode and not has_labels and name not in _COLORS:
        return "it comes before `LoadPanopticLabels`, and would leave the labels behind"
    return None

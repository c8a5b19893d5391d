"""Resizing, cropping and flipping. Sizes are (height, width)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import cv2
import numpy as np
from mmcv.transforms import BaseTransform
from mmdet.registry import TRANSFORMS

from mmkmax.datasets.transforms.color import as_bytes
from mmkmax.datasets.transforms.loading import Results
from mmkmax.datasets.transforms.mirroring import swap_sides
from mmkmax.errors import InputError
from mmkmax.predictors import Augmentation
from mmkmax.structures.contexts import DIAGONAL, context_of
from mmkmax.structures.promise import taught
from mmkmax.structures.resizing import nearest_window, resized_window
from mmkmax.structures.segments import REST, runs
from mmkmax.structures.sizes import FLIPS, Size, next_side

Zoom = float | Literal["native"]  # how many times `size` the image is made to fit, or unresized


def _check_zoom(zoom: Zoom) -> None:
    if zoom != "native" and not (isinstance(zoom, int | float) and zoom >= 1):
        raise InputError(f'`zoom` is {zoom!r}, not a number from 1 up, or "native"')


def _fitted(shape: tuple[int, ...], size: Size, zoom: Zoom, factor: float = 1.0) -> Size:
    fit = min(size[0] / shape[0], size[1] / shape[1])
    scale = factor * (1 if zoom == "native" else zoom * fit)
    return max(1, round(shape[0] * scale)), max(1, round(shape[1] * scale))


def _move_labels(results: Results, move: Callable[[np.ndarray], np.ndarray]) -> None:
    if "segments" in results:
        results["segments"] = results["segments"].with_ids(move(results["segments"].ids))
    for key in results.keys() & {"padding", "gt_seg_map", "origins"}:
        results[key] = move(results[key])


def _aimed(results: Results, resized: Size, window: Size, exponent: float) -> Size | None:
    """The corner of a window that has a random pixel of a random class well inside it."""
    segments = results["segments"]
    own = np.where(segments.labels == REST, segments.labels.max(initial=0) + 1, segments.labels)
    step = max(1, min(segments.ids.shape) // 128)
    table = np.append(-1, np.where(taught(segments, results.get("promise")), own, -1))
    labels = table.take(segments.ids[::step, ::step])
    starts, lengths = runs(labels)
    areas = np.bincount(labels.ravel()[starts] + 1, lengths)[1:]
    if not len(present := np.flatnonzero(areas)):
        return None
    weights = areas[present].clip(min=16) ** -float(exponent)
    label = np.random.choice(present, p=weights / weights.sum() if exponent else None)
    pixels = np.flatnonzero(labels == label)
    pixel = np.array(divmod(pixels[np.random.randint(len(pixels))], labels.shape[1]))
    target = step * pixel * resized / segments.ids.shape
    corner = target - np.random.uniform(0.1, 0.9, 2) * window
    top, left = corner.clip(0, np.subtract(resized, window)).astype(int).tolist()
    return top, left


@TRANSFORMS.register_module()
@dataclass
class ResizeToFit(BaseTransform):
    """Resize the image to fit `size`, to which the model then pads it. Labels are left alone.

    A config's `input` gives `size`, `zoom` and `overlap`, where the step does not state them.

    Args:
        size: The height and the width of the network's input.
        zoom: The image is made to fit this many times `size`, or with "native" is not resized.
            The model then takes it in tiles of `size`.
        overlap: The share of a side that neighbouring tiles have in common.
        pad: False pads only to the next sides of 32k + 1.
        tta: The `scales` and `flips` of test-time augmentation. The model then resizes the image
            itself, for each of them.
    """

    size: Size
    zoom: Zoom = 1.0
    overlap: float = 0.25
    pad: bool = True
    tta: Mapping[str, Any] | None = None

    @staticmethod
    def from_input(input: Mapping[str, Any]) -> dict[str, Any]:
        return {name: input.get(name) for name in ("size", "zoom", "overlap")}

    def __post_init__(self) -> None:
        _check_zoom(self.zoom)
        if self.zoom != 1 and not 0 < self.overlap < 1:
            raise InputError(f"`overlap` is {self.overlap}, not between 0 and 1")
        self.augmentation = None if self.tta is None else Augmentation.of(self.tta)

    def transform(self, results: Results) -> Results:
        height, width = results["img"].shape[:2]
        resized = _fitted((height, width), self.size, self.zoom)
        if self.augmentation:
            results["tta"] = self.augmentation
        elif resized != (height, width):
            results["img"] = resized_window(as_bytes(results["img"]), resized, (0, 0), resized)
        results["scale_factor"] = resized[1] / width, resized[0] / height
        padded = tuple(self.size if self.pad else map(min, self.size, map(next_side, resized)))
        results["img_shape"], results["pad_shape"] = resized, padded
        if self.zoom != 1:
            results["tiling"] = padded, self.overlap
        return results


@TRANSFORMS.register_module()
@dataclass
class ScaleJitterCrop(BaseTransform):
    """Resize to fit `size` times `zoom` times a uniform scale, and crop to `size` at random.

    A config's `input` gives `size`, `zoom` and `crop`, where the step does not state them.

    Args:
        size, zoom: As for `ResizeToFit`, with which the model is later tested.
        scale_range: The least and the greatest scale.
        aim_prob: How often the crop is aimed at one of the image's classes, each as likely as the
            next. Other crops seldom show what is rare, or lies at the image's edge.
        scale_step: Draw from evenly spaced scales, about this far apart, in place of any scale.
        random_offset: Pad a smaller image to `size` here, at a random place, and add `padding`.
            Otherwise the model pads it at the bottom and right.
        aim_exponent: Aim at a class by the inverse of its area in the image, to this power.
        crop: Crop to this, where it is less than `size`. Prediction still takes `size`.
        with_context: Add the `contexts` and `origins` that a `GuidedBackbone` trains on.
        cache_gb: The disk space in which decoded images are kept.
    """

    size: Size
    scale_range: tuple[float, float] = (0.2, 2.0)
    zoom: Zoom = 1.0
    aim_prob: float = 0.0
    scale_step: float = 0.0
    random_offset: bool = False
    aim_exponent: float = 0.0
    crop: Size | None = None
    with_context: bool = False
    cache_gb: float = 8.0

    @staticmethod
    def from_input(input: Mapping[str, Any]) -> dict[str, Any]:
        return {name: input.get(name) for name in ("size", "zoom", "crop")}

    def __post_init__(self) -> None:
        _check_zoom(self.zoom)
        if self.scale_step < 0:
            raise InputError(f"`scale_step` is {self.scale_step}, not a number from 0 up")

    def fitted(self, shape: Size, scale: float = 1.0) -> Size:
        """The size to which an image of this shape is resized, at one of the scales."""
        return _fitted(shape, self.size, self.zoom, scale)

    def _draw_scale(self, range_factor: float) -> float:
        if not self.scale_step:
            return np.random.uniform(*self.scale_range) * range_factor
        low, high = np.multiply(self.scale_range, range_factor)
        steps = int(abs(high - low) / self.scale_step + 1e-6)  # 1.4 / 0.1 is just under 14
        return np.random.choice(np.linspace(low, high, max(steps, 1) + 1))

    def transform(self, results: Results) -> Results:
        image = as_bytes(results["img"])
        shape = results.pop("shrunk_from", image.shape[:2])  # so that sizes are rounded alike
        digest = results.pop("img_digest", b"")
        size = np.minimum(self.size, self.crop or self.size).tolist()
        factor = self._draw_scale(results.get("scale_range_factor", 1))
        resized = self.fitted(shape, factor)
        window = min(resized[0], size[0]), min(resized[1], size[1])
        top, left = (np.random.randint(full - kept + 1) for full, kept in zip(resized, window))
        if self.aim_prob and np.random.rand() < self.aim_prob:
            aimed = _aimed(results, resized, window, self.aim_exponent)
            top, left = aimed or (top, left)
        results["img"] = resized_window(image, resized, (top, left), window)
        _move_labels(results, lambda labels: nearest_window(labels, resized, (top, left), window))
        if self.crop and "segments" in results:  # most are gone, and each would cost the losses
            results["segments"] = results["segments"].keep(results["segments"].areas() > 0)
        if self.with_context:
            box = np.s_[top : top + window[0], left : left + window[1]]
            fitted = self.fitted(shape)
            context, results["origins"] = context_of(image, fitted, self.size, resized, box, digest)
            results["contexts"] = [context]
        results["img_shape"], results["pad_shape"] = window, tuple(size)
        if self.random_offset and window != tuple(size):
            _pad_at_random(results, size)
        return results


def _pad_at_random(results: Results, size: Size) -> None:
    """The padding is grey and void."""
    shape = results["img"].shape[:2]
    spare = np.subtract(size, shape)
    before = np.random.randint(spare + 1)
    margins = np.stack([before, spare - before], 1)  # (axis, side)
    padding = results.pop("padding", np.zeros(shape, bool))
    _move_labels(results, lambda labels: np.pad(labels, margins))
    results["padding"] = np.pad(padding, margins, constant_values=True)
    border = *margins.ravel().tolist(), cv2.BORDER_CONSTANT
    results["img"] = cv2.copyMakeBorder(results["img"], *border, value=(127,) * 3)
    results["img_shape"] = tuple(size)


@TRANSFORMS.register_module()
@dataclass
class PanopticFlip(BaseTransform):
    """Flip left and right, and with `vertical_prob` upside down.

    After an odd number of mirrors, left and right classes change places. A config's `input` gives
    the chances that the step does not state, from its `flips` and `transpose`.

    Args:
        prob, vertical_prob: The chance of each flip.
        transpose_prob: The chance of first exchanging rows and columns. That is a mirror too, and
            with the flips it gives quarter turns.
    """

    prob: float = 0.5
    vertical_prob: float = 0.0
    transpose_prob: float = 0.0

    @staticmethod
    def from_input(input: Mapping[str, Any]) -> dict[str, Any]:
        chances = [0.5 * (way in input["flips"]) for way in FLIPS] if "flips" in input else []
        flips = dict(zip(("prob", "vertical_prob"), chances))
        return flips | dict(transpose_prob=input.get("transpose"))

    def transform(self, results: Results) -> Results:
        mirrors = 0
        if self.transpose_prob and np.random.rand() < self.transpose_prob:
            _transpose(results, results.get("pad_shape", results["img"].shape[:2]))
            mirrors += 1
        if np.random.rand() < self.prob:
            _flip(results, 1)
            mirrors += 1
        if self.vertical_prob and np.random.rand() < self.vertical_prob:
            _flip(results, 0)
            mirrors += 1
        if mirrors % 2:
            swap_sides(results)
        return results


@TRANSFORMS.register_module()
@dataclass
class PanopticTranspose(BaseTransform):
    """Exchange the rows and columns of a whole image, for a pipeline whose flips are stock ones.

    Args:
        prob: The chance of that. By default it is the config's `input.transpose`, or else a half.
    """

    prob: float = 0.5

    @staticmethod
    def from_input(input: Mapping[str, Any]) -> dict[str, Any]:
        return dict(prob=input.get("transpose"))

    def transform(self, results: Results) -> Results:
        if np.random.rand() < self.prob:
            _transpose(results, results["img"].shape[1::-1])
            swap_sides(results)
        return results


def _transpose(results: Results, limit: Size) -> None:
    """Exchange rows and columns. What would stick out of the size `limit` is cut off."""
    shape = results["img"].shape[:2]
    height, width = map(min, shape[::-1], limit)
    top, left = np.random.randint([shape[1] - height + 1, shape[0] - width + 1])

    def turned(pixels: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(pixels.swapaxes(0, 1)[top : top + height, left : left + width])

    results["img"], results["img_shape"] = turned(results["img"]), (height, width)
    _move_labels(results, turned)
    _note_mirror(results, DIAGONAL)


def _flip(results: Results, axis: int) -> None:
    results["img"] = cv2.flip(results["img"], axis)
    _move_labels(results, lambda labels: np.ascontiguousarray(np.flip(labels, axis)))
    _note_mirror(results, axis)


def _note_mirror(results: Results, axis: int) -> None:
    for index, context in enumerate(results.get("contexts", ())):
        results["contexts"][index] = context._replace(mirrors=(*context.mirrors, axis))

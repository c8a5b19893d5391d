"""Resizing and merging in NumPy, around a graph that gives logits. `onnx_predict.py` calls it."""

from typing import Any

import numpy as np
from PIL import Image


def resize(maps: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """Resize (N, h, w) bilinearly, with aligned corners."""
    for axis, length in zip((1, 2), size):
        positions = np.linspace(0, maps.shape[axis] - 1, length)
        low, high = np.floor(positions).astype(int), np.ceil(positions).astype(int)
        weights = np.expand_dims(positions - low, 2 - axis).astype(np.float32)
        maps = maps.take(low, axis) * (1 - weights) + maps.take(high, axis) * weights
    return maps


def softmax(logits: np.ndarray, axis: int) -> np.ndarray:
    powers = np.exp(logits - logits.max(axis, keepdims=True))
    return powers / powers.sum(axis, keepdims=True)


def merge(
    classes: np.ndarray, masks: np.ndarray, settings: dict[str, Any], input_pixels: int = 0
) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """Mask-wise merging of (N, C) and (N, H, W) probabilities. Area limits count input pixels."""
    rules = settings["merger"]
    claims = masks > rules["pixel_threshold"]
    mask_scores = (masks * claims).sum((1, 2)) / np.maximum(claims.sum((1, 2)), 1)
    ranks = classes.max(1) ** rules["class_exponent"] * mask_scores ** rules["mask_exponent"]

    ids = np.zeros(masks.shape[1:], np.int32)
    segments: list[dict[str, Any]] = []
    for query in np.argsort(-ranks, kind="stable"):
        category, score = settings["classes"][classes[query].argmax()], float(classes[query].max())
        free = claims[query] & (ids == 0)
        threshold = rules["thing_threshold" if category["isthing"] else "stuff_threshold"]
        if score <= threshold or free.sum() <= rules["overlap_threshold"] * claims[query].sum():
            continue
        names = [segment["name"] for segment in segments]
        if category["isthing"] or category["name"] not in names:
            segments.append(dict(id=len(segments) + 1, name=category["name"], score=score))
            ids[free] = len(segments)
        else:  # stuff of one class is one segment
            ids[free] = names.index(category["name"]) + 1
    is_thing = {category["name"]: category["isthing"] for category in settings["classes"]}
    for segment in segments:
        segment["area"] = int((ids == segment["id"]).sum())
        limit = rules["min_thing_area" if is_thing[segment["name"]] else "min_stuff_area"]
        if segment["area"] < limit * ids.size / (input_pixels or ids.size):
            ids[ids == segment["id"]] = 0
    return ids, [segment for segment in segments if (ids == segment["id"]).any()]


def semantic(
    classes: np.ndarray, masks: np.ndarray, settings: dict[str, Any], size: tuple[int, int]
) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """A segment for each class, at the image's own (width, height)."""
    scores = np.tensordot(classes, masks, (0, 0))  # (C, h, w)
    maps = [Image.fromarray(one).resize(size, Image.Resampling.BILINEAR) for one in scores]
    best = np.stack([*map(np.asarray, maps)]).argmax(0)
    labels, ids, areas = np.unique(best, return_inverse=True, return_counts=True)
    return ids.reshape(size[::-1]) + 1, [
        dict(id=number, name=settings["classes"][label]["name"], area=int(area))
        for number, (label, area) in enumerate(zip(labels, areas), 1)
    ]


def segments_of(
    session: Any, image: Image.Image, settings: dict[str, Any]
) -> tuple[np.ndarray, list[dict[str, Any]]]:
    fixed = session.get_inputs()[0].shape[2:]
    is_fixed = isinstance(fixed[0], int)
    padded = fixed if is_fixed else settings["size"] or (image.height, image.width)
    scale = min(padded[0] / image.height, padded[1] / image.width)
    height, width = max(1, round(image.height * scale)), max(1, round(image.width * scale))
    if not (is_fixed or settings.get("pad", True)):
        padded = [min(most, side + (1 - side) % 32) for most, side in zip(padded, (height, width))]
    pixels = np.asarray(image.resize((width, height), Image.Resampling.BILINEAR))
    batch = np.zeros((1, 3, *padded), np.float32)
    batch[0, :, :height, :width] = ((pixels - settings["mean"]) / settings["std"]).transpose(
        2, 0, 1
    )

    class_logits, mask_logits = session.run(None, dict(image=batch))
    classes, masks = softmax(class_logits[0], 1)[:, :-1], resize(mask_logits[0], padded)
    masks = masks[:, :height, :width]
    if settings["merger"] is None:
        return semantic(classes, softmax(masks, 0), settings, image.size)
    masks = softmax(resize(masks, (image.height, image.width)), 0)
    return merge(classes, masks, settings, height * width)

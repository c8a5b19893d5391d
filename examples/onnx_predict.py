"""From an image to its segments, with ONNX Runtime, NumPy and Pillow alone."""

import argparse
import json
from typing import Any

import numpy as np
import onnxruntime
from PIL import Image, ImageOps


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


def read_image(path: str, settings: dict[str, Any]) -> Image.Image:
    """RGB bytes, made as in training. Pillow reads more than 8 bits only in grey images."""
    image: Image.Image = Image.open(path)
    ends = settings.get("value_range")
    if ends and ";16" in str(image.tile) and len(image.getbands()) > 1:  # type: ignore[attr-defined]
        raise ValueError(f"{path}: read 16-bit colours with another library, such as OpenCV")
    if settings.get("exif") != "ignore":
        image = ImageOps.exif_transpose(image)
    if image.mode.startswith(("I", "F")):
        samples = np.asarray(image, np.float32)
        low, high = (samples.min(), samples.max()) if ends == "own" else ends or (0, 65535)
        levels = (samples - low) * (255 / ((high - low) or 1))
        image = Image.fromarray(levels.round().clip(0, 255).astype(np.uint8))
    return image.convert("RGB")


def predict(model_path: str, image_path: str) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """A map of segment ids, in which 0 is void, and the segments."""
    session = onnxruntime.InferenceSession(model_path)
    settings = json.loads(session.get_modelmeta().custom_metadata_map["mmkmax"])
    image = read_image(image_path, settings)

    padded = settings["size"] or (image.height, image.width)
    scale = min(padded[0] / image.height, padded[1] / image.width)
    height, width = max(1, round(image.height * scale)), max(1, round(image.width * scale))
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", help="from `mmkmax export`")
    parser.add_argument("image")
    args = parser.parse_args()
    for found in predict(args.model, args.image)[1]:
        print(json.dumps(found))

"""Panoptic and semantic label images."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from mmkmax.errors import InputError
from mmkmax.files.images import has_deep_colors, open_image, write_image
from mmkmax.structures.segments import IGNORED, Segments, distinct_runs, look_up

ImageWriter = Callable[[Path, np.ndarray], None]


def packed_colors(image: Image.Image) -> np.ndarray:
    """Pack each pixel's colour into one number, R + 256 G + 256² B."""
    colors = image if image.mode == "RGB" else image.convert("RGBA")
    pixels = colors.tobytes("raw", "RGBX" if image.mode == "RGB" else "RGBA")
    return np.frombuffer(pixels, "<i4").reshape(image.height, image.width) & 0xFFFFFF


def mask_void(image: Image.Image) -> np.ndarray | None:
    """Which pixels of a label image are NaN or nodata, or None if there are none."""
    return image.info.get("void")


def _without_void(values: np.ndarray, void: np.ndarray | None, fill: int) -> np.ndarray:
    return values if void is None else np.where(void, fill, values)


def _readings(image: Image.Image) -> Iterator[np.ndarray]:
    """The id maps that a mask can mean. An id is R + 256 G + 256² B, or a lone channel."""
    if not image.mode.startswith(("I", "F")):
        yield packed_colors(image)
    if len(image.getbands()) <= 2:  # the second is alpha
        yield np.atleast_3d(np.asarray(image))[..., 0].astype(np.int32)


def read_segments(
    path: str | Path,
    segment_ids: Sequence[int],
    labels: Sequence[int],
    crowd: Sequence[bool],
    ignored_ids: Sequence[int] = (),
) -> Segments:
    """Read a mask with its annotation's segments. Those without a pixel are left out.

    The `ignored_ids` become crowds with the label `IGNORED`. They are void, and no background.
    """
    segment_ids, extra = [*segment_ids, *ignored_ids], len(ignored_ids)
    labels, crowd = [*labels, *[IGNORED] * extra], [*crowd, *[True] * extra]
    index_of = {0: 0} | {segment_id: index for index, segment_id in enumerate(segment_ids, 1)}
    unlisted = []
    with open_image(path) as image:
        if has_deep_colors(image):
            raise InputError(f"{path}: a colour mask must have 8 bits a channel, not 16")
        for stored in _readings(image):
            values = _without_void(stored, mask_void(image), 0)
            found, run_values, lengths = distinct_runs(values)
            unlisted.append([value for value in found.tolist() if value not in index_of])
            if not unlisted[-1]:
                break
        else:
            ids = min(unlisted, key=len)
            raise InputError(
                f"{path}: the mask has {len(ids)} segment id(s) that its annotation does not "
                f"list, such as {ids[:3]}"
            )
    indices = np.array([index_of[value] for value in found.tolist()], np.int16)
    id_map = np.repeat(indices[run_values], lengths).reshape(values.shape)
    segments = Segments(id_map, np.array(labels, np.int64), np.array(crowd, bool))
    return segments.keep(np.isin(np.arange(1, len(labels) + 1), indices))


def write_segments(path: Path, segments: Segments, write: ImageWriter = write_image) -> list[int]:
    """Write a mask, and return its segments' ids, none of them 0."""
    # An odd multiplier keeps the ids distinct, and makes their colours easy to tell apart.
    ids = np.arange(len(segments) + 1) * 0x9E3779 % 2**24
    colors = look_up(ids.astype("<i4"), segments.ids).view(np.uint8).reshape(*segments.ids.shape, 4)
    write(path, cv2.cvtColor(colors, cv2.COLOR_RGBA2RGB))
    return ids[1:].tolist()


def single_channel(image: Image.Image) -> np.ndarray | None:
    """A label image's values: its indices, or its grey even if saved as RGB. None for colours."""
    if has_deep_colors(image) or image.mode == "F":
        raise NotImplementedError("labels must be whole numbers, in one channel if of 16 bits")
    values = np.atleast_3d(np.asarray(image)).astype(np.int32)
    is_color = values.shape[2] > 2 and (values[..., 1:3] != values[..., :1]).any()
    return None if is_color else values[..., 0]


def read_semantic(
    path: str | Path,
    num_classes: int,
    ignore_index: int | None = None,
    reduce_zero_label: bool = False,
) -> np.ndarray:
    """Read a class mask as each pixel's label, or -1 where it is ignored.

    Args:
        ignore_index: 255 unless given, or none at all if 255 is a class.
        reduce_zero_label: 0 is ignored and classes count from 1, as in ADE20K.
    """
    with open_image(path) as image:
        values, void = single_channel(image), mask_void(image)
    if values is None:
        raise InputError(
            f"{path}: semantic labels need one channel, not colours; "
            "`import-dataset` reads colours by a legend"
        )
    values = _without_void(values, void, 0)
    found = set(distinct_runs(values)[0].tolist())
    first = int(reduce_zero_label)
    if ignore_index is None:
        if num_classes == 2 and found == {0, 255}:
            raise InputError(
                f"{path}: the labels are 0 and 255, but two classes must be 0 and 1. "
                "If 255 does mean unlabelled, set `ignore_index=255`"
            )
        ignore_index = 255 if num_classes + first <= 255 else -1
    if wrong := found - {0, ignore_index, *range(first, first + num_classes)}:
        raise InputError(
            f"{path}: the label {max(wrong)} is out of range for {num_classes} classes"
        )
    labels = np.where(values == ignore_index, -1, values - first)
    return _without_void(labels, void, -1).astype(np.int16)

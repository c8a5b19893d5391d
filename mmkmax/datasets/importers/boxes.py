"""Giving outlines to a source's boxes. They are kept on disk, so a stopped import goes on."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from mmkmax.datasets.importers.painting import Rules
from mmkmax.datasets.importers.records import Item, Reader, Region, Size, Skipped, reading
from mmkmax.datasets.importers.sam import SamOutliner
from mmkmax.errors import InputError
from mmkmax.files.caches import ArrayCache, cache_folder
from mmkmax.files.images import Reading

_CACHE_BYTES = 4e9

# By a label's place among its image's: its box's four edges, and its mask as packed bits.
_Outlines = Mapping[int, tuple[list[int], np.ndarray]]


def with_outlines(
    items: Sequence[Item], outliner: SamOutliner, rules: Rules, images: Reading
) -> list[Item]:
    """Replace each box by its object's outline. Crowds and ignored classes keep their boxes."""
    cache, outlined = ArrayCache(cache_folder() / "outlines", _CACHE_BYTES), []
    for item in tqdm(items, "outlining", unit="image", mininterval=1):
        image, boxes = np.zeros(0), {}
        with suppress(InputError), reading(item.labels):  # the conversion lists every fault
            if item.read and not item.embedded:
                image = np.asarray(images.read(item.image, lambda *_: None))
                boxes = _boxes(item.read, image.shape[:2], rules)
        if item.read and boxes:
            packed = _packed_outlines(image, np.array([*boxes.values()]), outliner, cache)
            outlines = dict(zip(boxes, zip(boxes.values(), packed)))
            item = item._replace(read=partial(_regions, item.read, outlines))
        outlined.append(item)
    return outlined


def _boxes(read: Reader, size: Any, rules: Rules) -> dict[int, list[int]]:
    """Find an image's boxes that cover any pixel, by their places among its labels."""
    boxes = {}
    for place, label in enumerate(read(size)):
        if isinstance(label, Skipped) and label.corners and not rules.ignores(label.name):
            box = np.clip(label.corners, 0, size[::-1] * 2).round().astype(int)
            if (box[2:] > box[:2]).all():
                boxes[place] = box.tolist()
    return boxes


def _packed_outlines(
    image: np.ndarray, boxes: np.ndarray, outliner: SamOutliner, cache: ArrayCache
) -> list[np.ndarray]:
    def outline() -> np.ndarray:
        return np.concatenate([np.packbits(mask) for mask in outliner(image, boxes)])

    settings = outliner.name, outliner.side, outliner.context, image.shape, boxes.tolist()
    key = hashlib.sha256(repr(settings).encode() + image.tobytes()).hexdigest()[:32]
    lengths = -(-(boxes[:, 2:] - boxes[:, :2]).prod(1) // 8)
    return np.split(np.array(cache.get(key, outline)), lengths.cumsum()[:-1])


def _regions(read: Reader, outlines: _Outlines, size: Size) -> Iterator[Region | Skipped]:
    for place, label in enumerate(read(size)):
        if place not in outlines:
            yield label
            continue
        (left, top, right, bottom), bits = outlines[place]
        mask = np.unpackbits(bits, count=(bottom - top) * (right - left)).view(bool)
        box = np.s_[top:bottom, left:right]
        yield Region(label.name, box, mask.reshape(bottom - top, -1), is_outlined=True)

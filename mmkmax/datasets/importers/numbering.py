"""Pairing files whose names share only a number, as `21_photo.tif` and `21_expert1.gif` do."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from mmkmax.datasets.importers.folder import Folder


def pair_by_number(
    folder: Folder, images: Sequence[Path], masks: Sequence[Path]
) -> dict[Path, Path]:
    """Each image's mask, if every mask has one image of its own. Otherwise none is paired."""
    for by_split in (False, True):  # each split may count from 1 again
        image_keys, mask_keys = (_keys(folder, paths, by_split) for paths in (images, masks))
        counts, image_with = Counter(image_keys), dict(zip(image_keys, images))
        if all(counts[key] == 1 and key[1:] for key in mask_keys):
            pairs = {image_with[key]: mask for key, mask in zip(mask_keys, masks)}
            if len(pairs) == len(masks) and all(map(_agree, pairs, pairs.values())):
                return pairs
    return {}


def _numbers(path: Path) -> list[int]:
    return [*map(int, re.findall(r"\d+", path.stem))]


def _keys(folder: Folder, paths: Sequence[Path], by_split: bool) -> list[tuple[object, ...]]:
    """Each file's split, and the numbers in its name that not every file has in that place."""
    numbers = [_numbers(path) for path in paths]
    fixed = {place for place, column in enumerate(zip(*numbers)) if len({*column}) == 1}
    if len(paths) == 1:  # nothing varies, so its first number must do
        fixed.discard(0)
    return [
        (by_split and folder.split_of(path), *(n for at, n in enumerate(own) if at not in fixed))
        for path, own in zip(paths, numbers)
    ]


def _agree(image: Path, mask: Path) -> bool:
    """Whether one name has all of the other's numbers, unlike `day1_7` and `day2_7`."""
    one, other = Counter(_numbers(image)), Counter(_numbers(mask))
    return one <= other or other <= one

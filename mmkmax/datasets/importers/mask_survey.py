"""What a source's masks hold, taken together: classes, greys, blurred edges or object numbers."""

from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from mmkmax.datasets.importers.mask_files import (
    FULL_RANGES,
    brightness,
    is_flat,
    is_jpeg,
    lightest,
    open_mask,
)
from mmkmax.datasets.importers.records import pieces
from mmkmax.errors import InputError
from mmkmax.files.masks import packed_colors, single_channel
from mmkmax.structures.segments import distinct_runs, distinct_values

_SAMPLE = 24  # masks whose shapes are looked at


class _Summary(NamedTuple):
    values: np.ndarray  # distinct; of the brightness, where it has colours
    top: float  # of the brightness
    has_colors: bool = False
    has_palette: bool = False
    is_jpeg: bool = False


def _summary(path: Path) -> _Summary | None:
    with suppress(InputError), open_mask(path) as image:  # the conversion lists every fault
        grey, values = brightness(image), None if image.mode == "F" else single_channel(image)
        found = distinct_runs(grey if values is None else values)[0]
        has_colors = values is None and image.mode != "F"
        top = 1 if image.mode == "1" else lightest(grey)
        has_palette = image.mode == "P" and bool((grey != values).any())  # more than a grey ramp
        return _Summary(found, top, has_colors, has_palette, is_jpeg(image))
    return None


class Survey:
    """The values that a source's masks hold, and what kind of masks those make them."""

    def __init__(self, paths: Sequence[Path]) -> None:
        with ThreadPoolExecutor(4) as pool:
            found = zip(paths, pool.map(_summary, paths))
        self.paths, self._summaries = paths, {path: one for path, one in found if one}
        summaries = self._summaries.values()
        self.values = Counter(value for one in summaries for value in one.values.tolist())
        top = max((one.top for one in summaries), default=0)
        self.top = next((full for full in FULL_RANGES if 0.75 * full < top <= full), top)
        self.has_colors = any(one.has_colors for one in summaries)
        self.has_palette = any(one.has_palette for one in summaries)
        self.has_jpeg = any(one.is_jpeg for one in summaries)

    def _sample(self, least_values: int) -> list[Path]:
        paths = [path for path, one in self._summaries.items() if len(one.values) >= least_values]
        return paths[:: len(paths) // _SAMPLE + 1]

    def is_soft(self, has_two_classes: bool) -> bool:
        """Whether the values between dark and light are blur. A class has flat areas; blur not."""
        is_float = any(value % 1 for value in self.values)
        if self.top < 32 and not (is_float and self.top <= 1):
            return False
        if self.has_jpeg:
            return has_two_classes or not self.has_colors or self._is_nearly_grey()
        if not has_two_classes and self.has_colors:
            return False
        votes = [_is_blurred(path, self.top) for path in self._sample(3)]
        # Tiny objects have no flat areas either, but are each in one part.
        is_full = (has_two_classes or len(self.values) < 6) and max(self.values) in FULL_RANGES
        return 2 * sum(votes) > len(votes) and (is_full or self.share_in_one_part < 0.7)

    def _is_nearly_grey(self) -> bool:
        def tint(path: Path) -> int:
            with open_mask(path) as image:
                return np.ptp(np.asarray(image.convert("RGB")), 2).max()

        return max(map(tint, self._sample(1))) < 32

    @cached_property
    def share_in_one_part(self) -> float:
        """The share of values but 0 that are one connected part, as objects nearly always are."""
        counts = [count for path in self._sample(2) for count in _parts(path)]
        return counts.count(1) / len(counts) if counts else 1

    def refuse_object_numbers(self) -> None:
        """Refuse masks whose values look like the numbers of objects rather than classes.

        Objects are numbered from 1 in each image, or have numbers that others seldom have.
        """
        numbers = [one.values[one.values > 0] for one in self._summaries.values()]
        numbers = [own for own in numbers if own.size]
        counts = {len(own) for own in numbers}
        if self.has_colors or 0 not in self.values or max(counts, default=0) < 2:
            return
        from_one = np.mean([own[-1] <= 1.2 * len(own) for own in numbers]) >= 0.8
        are_counted = from_one and max(counts) >= (3 if len(counts) > 1 else 5)
        are_rare = len(self.values) > 8 and np.median([*self.values.values()]) == 1
        are_likely = are_counted or are_rare or len(self.values) > 256
        # Objects that hide each other have several parts, but classes would not count like this.
        are_sure = from_one and len(counts) > 3 and max(counts) >= 3 * min(counts)
        if are_sure or (are_likely and self.share_in_one_part >= 0.7):
            raise InputError(
                f"{self.paths[0]}: the masks' values look like the numbers of objects, up to "
                f"{max(counts)} in an image. If they are, give `--format instances --classes "
                "NAME`. If they are classes, give `--format masks`"
            )

    def refuse_two_kinds_of_binary(self) -> None:
        """Refuse a set in which some masks have 0 and 1, and others 0 and 255."""
        own = {path: {*one.values.tolist()} - {0} for path, one in self._summaries.items()}
        if {255} in own.values() and {1, 255} not in own.values():
            raise InputError(
                f"{next(path for path in own if 255 in own[path])}: some masks have 0 and 1, and "
                "others 0 and 255. If 255 means unlabelled, give `--ignore 255`; if not, give a "
                "`--legend` with the same name for 1 and 255"
            )


def _is_blurred(path: Path, top: float) -> bool:
    with open_mask(path) as image:
        grey = brightness(image)
    between = np.unique(grey)[1:-1]
    is_class = np.isin(between, np.unique(grey[is_flat(grey, 3)]))
    return bool((between > top / 4).any() and is_class.mean() < 0.5)


def _parts(path: Path) -> Iterator[int]:
    """How many connected parts each value has."""
    with open_mask(path) as image:
        values = brightness(image) if image.mode == "F" else single_channel(image)
        distinct, indices = distinct_values(packed_colors(image) if values is None else values)
    for index, _, mask in pieces(indices):
        if distinct[index] > 0:
            yield cv2.connectedComponents(mask.view(np.uint8))[0] - 1

"""The few figures about a dataset that a config depends on."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mmkmax.files.depth import ValueRange, fitting_range
from mmkmax.files.images import is_deep, read_samples
from mmkmax.files.masks import read_segments

_FILES_READ = 64


def _spread(infos: Sequence[dict[str, Any]]) -> Sequence[dict[str, Any]]:
    return infos[:: -(-len(infos) // _FILES_READ)]


def _infos(dataset: Any) -> list[dict[str, Any]]:
    return [dataset.get_data_info(index) for index in range(len(dataset))]


class Profile(NamedTuple):
    """The figures of a training set."""

    images: int
    size: tuple[int, int]  # a typical height and width
    thing_side: float | None  # the root of a typical thing's area, at that size
    most_segments: int  # in one image
    most_classes: int
    val_images: int = 0
    has_sides: bool = False  # classes that a mirror image swaps

    def scale_to(self, size: Sequence[int], zoom: Any = 1) -> float:
        """The factor by which a typical image is resized."""
        fit = min(size[0] / self.size[0], size[1] / self.size[1])
        return 1 if zoom == "native" else zoom * fit

    @classmethod
    def of(cls, dataset: Any) -> Self:
        """Measure a dataset: counts on all its annotations, and sizes on a spread of its masks."""
        infos = [info for info in _infos(dataset) if "mask_path" in info]
        listed = [info["segments_info"][1:] for info in infos]  # labels and crowd flags
        extra = int(bool(dataset.background))
        most_segments = max(crowd.count(False) for _, crowd in listed) + extra
        most_classes = max(len(set(labels)) for labels, _ in listed) + extra

        sizes, shares = [], []
        for info in _spread(infos):
            segments = read_segments(info["mask_path"], *info["segments_info"])
            things = dataset.classes.is_thing[segments.labels] & ~segments.crowd
            sizes.append(segments.ids.shape)
            shares.extend(segments.areas()[things] / segments.ids.size)
        # The geometric mean, so that upright and wide photographs together give a square.
        height, width = np.exp(np.log(sizes).mean(0)).round().astype(int).tolist()
        side = float(np.sqrt(np.median(shares) * height * width)) if shares else None
        return cls(len(dataset), (height, width), side, most_segments, most_classes)


def value_range_of(datasets: Sequence[Any]) -> ValueRange | None:
    """Fit a range to a spread of the images, in their chosen bands. None if they have 8 bits."""
    infos = [info for dataset in datasets for info in _spread(_infos(dataset))]
    deep = [info for info in infos if is_deep(info["img_path"])]
    return fitting_range(read_samples(info["img_path"], bands=info["bands"]) for info in deep)

"""The few figures about a dataset that a config depends on."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mmkmax.datasets.transforms.loading import segments_of
from mmkmax.files.depth import ValueRange, fitting_range
from mmkmax.files.images import is_deep, read_samples
from mmkmax.structures import ClassList, Segments

_FILES_READ = 64
_FILES_OF_CLASS = 3  # read besides, for each class of stuff that is rare
_LEAST_STUFF = 64  # pixels in all those files; a class with fewer is a stray mark
_SMALL_SHARE = 0.1  # of a class's segments, which count as its small ones


def _spread(infos: Sequence[dict[str, Any]]) -> Sequence[dict[str, Any]]:
    return infos[:: -(-len(infos) // _FILES_READ)]


def _with_rare_stuff(
    spread: Sequence[dict[str, Any]], infos: Sequence[dict[str, Any]], is_thing: np.ndarray
) -> list[dict[str, Any]]:
    """Add images to a spread of them until it shows each class of stuff a few times."""
    chosen = {info["mask_path"]: info for info in spread}
    counts = Counter(label for info in spread for label in {*info["segments_info"][1]})
    for info in infos:
        labels = {*info["segments_info"][1]}
        is_wanted = any(not is_thing[one] and counts[one] < _FILES_OF_CLASS for one in labels)
        if is_wanted and info["mask_path"] not in chosen and len(chosen) < 4 * _FILES_READ:
            chosen[info["mask_path"]] = info
            counts.update(labels)
    return [*chosen.values()]


def _infos(dataset: Any) -> list[dict[str, Any]]:
    return [dataset.get_data_info(index) for index in range(len(dataset))]


class Stuff(NamedTuple):
    """A class of stuff, and how many pixels wide its regions are in a typical image."""

    name: str
    width: float


class Profile(NamedTuple):
    """The figures of a training set."""

    images: int
    size: tuple[int, int]  # a typical height and width
    thing_side: float | None  # the root of a typical thing's area, at that size
    most_segments: int  # in one image
    most_classes: int
    val_images: int = 0
    has_sides: bool = False  # classes that a mirror image swaps
    has_things: bool = True
    thinnest: Stuff | None = None
    small_areas: Mapping[str, float] = {}  # of "thing" and "stuff" segments, at the typical size
    size_ratio: float = 1  # of the largest image's side to the smallest's

    def scale_to(self, size: Sequence[int], zoom: Any = 1) -> float:
        """The factor by which a typical image is resized."""
        fit = min(size[0] / self.size[0], size[1] / self.size[1])
        return 1 if zoom == "native" else zoom * fit

    @classmethod
    def of(cls, *datasets: Any) -> Self:
        """Measure datasets: counts on all their annotations, and sizes on a spread of masks."""
        infos = [info for one in datasets for info in _infos(one) if "mask_path" in info]
        listed = [info["segments_info"][1:] for info in infos]  # labels and crowd flags
        extra = int(any("background" in info for info in infos))
        most_segments = max(crowd.count(False) for _, crowd in listed) + extra
        most_classes = max(len(set(labels)) for labels, _ in listed) + extra

        classes, sizes, rows = datasets[0].classes, [], []
        for info in _with_rare_stuff(_spread(infos), infos, classes.is_thing):
            segments = segments_of(info)
            segments = info["promise"].applied(segments) if "promise" in info else segments
            sizes.append(segments.ids.shape)
            rows.append(_measures(segments.classified().merge_stuff(classes.is_thing)))
        # The geometric mean, so that upright and wide photographs together give a square.
        height, width = np.exp(np.log(sizes).mean(0)).round().astype(int).tolist()
        pixels = height * width
        labels, areas, borders = (np.concatenate(rows) * (1, pixels, pixels**0.5)).T
        things = areas[classes.is_thing[labels.astype(int)]]
        side = float(np.sqrt(np.median(things))) if len(things) else None
        return cls(
            images=sum(map(len, datasets)),
            size=(height, width),
            thing_side=side,
            most_segments=most_segments,
            most_classes=most_classes,
            has_things=bool(classes.is_thing.any()),
            thinnest=_thinnest(classes, labels, areas, borders),
            small_areas=_small_areas(classes, labels, areas),
            size_ratio=float(np.exp(np.ptp(np.log(sizes).mean(1)))),
        )


def _measures(segments: Segments) -> np.ndarray:
    """Give each segment's label, area and length of border, as if its image had an area of 1."""
    ids, borders = segments.ids, np.zeros(len(segments) + 1)
    for one, other in ((ids[1:], ids[:-1]), (ids[:, 1:], ids[:, :-1])):
        differ = one != other
        borders += np.bincount(np.append(one[differ], other[differ]), minlength=len(borders))
    areas = segments.areas()
    rows = np.stack([segments.labels, areas / ids.size, borders[1:] / ids.size**0.5], 1)
    return rows[(areas > 0) & ~segments.crowd]


def _thinnest(
    classes: ClassList, labels: np.ndarray, areas: np.ndarray, borders: np.ndarray
) -> Stuff | None:
    """Find the thinnest class of stuff. A line's width is twice its area over its border."""
    found = [
        Stuff(one.name, float(2 * areas[labels == label].sum() / border))
        for label, one in enumerate(classes)
        if not one.isthing
        and areas[labels == label].sum() >= _LEAST_STUFF
        and (border := borders[labels == label].sum())
    ]
    return min(found, key=lambda one: one.width, default=None)


def _small_areas(classes: ClassList, labels: np.ndarray, areas: np.ndarray) -> dict[str, float]:
    """Give the area of the small segments of the smallest class, for things and for stuff."""
    small: dict[str, float] = {}
    for label in np.unique(labels).astype(int):
        kind = "thing" if classes.is_thing[label] else "stuff"
        area = float(np.quantile(areas[labels == label], _SMALL_SHARE))
        small[kind] = min(area, small.get(kind, area))
    return small


def value_range_of(datasets: Sequence[Any]) -> ValueRange | None:
    """Fit a range to a spread of the images, in their chosen bands. None if they have 8 bits."""
    infos = [info for dataset in datasets for info in _spread(_infos(dataset))]
    deep = [info for info in infos if is_deep(info["img_path"])]
    return fitting_range(read_samples(info["img_path"], bands=info["bands"]) for info in deep)

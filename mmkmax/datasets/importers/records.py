"""What the reader of a format gives."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import find_objects

from mmkmax.errors import InputError
from mmkmax.structures.classes import clean_name
from mmkmax.structures.sizes import Box, Size

Color = tuple[int, ...]
BOXES = "boxes without outlines"


class Region(NamedTuple):
    """Pixels of one class, which may overlap another region's."""

    name: str | None  # None where the labeller said to ignore them
    box: Box
    mask: np.ndarray  # bool, within the box
    crowd: bool = False
    is_shape: bool = True  # False for all of a class's pixels, with no instances told apart
    color: Color | None = None  # of a palette, where its indices are what names the class
    is_outlined: bool = False  # by a model, within a box that the source gave

    @classmethod
    def empty(cls, name: str | None) -> Self:
        return cls(name, np.s_[0:0, 0:0], np.zeros((0, 0), bool))

    @classmethod
    def union(cls, name: str | None, parts: Iterable["Region"], crowd: bool = False) -> Self:
        """One region with the pixels of all the parts."""
        parts = [part for part in parts if part.mask.size]
        if not parts:
            return cls.empty(name)
        ends = np.array([part.ends for part in parts])
        (top, left), (bottom, right) = ends[:, :2].min(0), ends[:, 2:].max(0)
        box = np.s_[top:bottom, left:right]
        whole = cls(name, box, np.zeros((bottom - top, right - left), bool), crowd)
        for part in parts:
            whole.within(*part.ends)[part.mask] = True
        return whole

    @property
    def ends(self) -> tuple[int, int, int, int]:
        """The box's top, left, bottom and right."""
        rows, columns = self.box
        return rows.start, columns.start, rows.stop, columns.stop

    def within(self, top: int, left: int, bottom: int, right: int) -> np.ndarray:
        """A view of the mask in a part of its box, which is given in the image's coordinates."""
        y, x = self.ends[:2]
        return self.mask[top - y : bottom - y, left - x : right - x]


def pieces(indices: np.ndarray) -> Iterator[tuple[int, Box, np.ndarray]]:
    """Each value that a map of small indices has, with its box and its mask there."""
    for index, box in enumerate(find_objects(indices + 1)):
        if box is not None:
            yield index, box, indices[box] == index


class Skipped(NamedTuple):
    """A label with no area of its own."""

    kind: str  # in the plural, as in "points"
    corners: tuple[float, ...] | None = None  # left, top, right, bottom of an object's box
    name: str | None = None  # of the class of the one object in that box

    @classmethod
    def box(cls, name: str | None, x: float, y: float, other_x: float, other_y: float) -> Self:
        """Make an object's box, from any two opposite corners."""
        (left, right), (top, bottom) = sorted((x, other_x)), sorted((y, other_y))
        return cls(BOXES, (left, top, right, bottom), name)


Reader = Callable[[Size], Iterable[Region | Skipped]]


class Item(NamedTuple):
    """One image and how to read its labels. Its callables go to a worker, so they must pickle."""

    image: Path
    split: str | None
    labels: Path  # for messages
    read: Reader | None  # None if there are no labels
    stated_size: Size | None = None  # on which the labels' coordinates depend
    embedded: Callable[[], bytes] | None = None  # the image, if it has no file of its own


class ClassInfo(NamedTuple):
    """What a source says of a class, beyond its name."""

    is_thing: bool | None = None  # as the source says
    color: Color | None = None


@dataclass
class Source:
    """A labelled set as its format's reader found it: its images and its classes."""

    description: str
    items: list[Item]
    classes: dict[str, ClassInfo] = field(default_factory=dict)  # in the source's order
    notes: list[str] = field(default_factory=list)
    # In some formats, no labels is the usual way to say that an image has no objects.
    unannotated: str = "skip"
    later_on_top: bool = False  # whether its order says which shapes hide which
    # For each of its files, the classes of which it promises every object, or None.
    exhaustive: set[frozenset[str] | None] = field(default_factory=set)
    labellers: set[str] = field(default_factory=set)  # what its files say of labels by models


@contextmanager
def reading(place: object) -> Iterator[None]:
    """Name the place of whatever is missing from, or wrong in, a parsed file."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{place}: the field {error} is missing") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise InputError(f"{place}: {error}") from None


def class_name(value: object) -> str:
    """Clean a class's name, and refuse an empty one."""
    if value is None or not clean_name(value):
        raise ValueError("a class has no name")
    return clean_name(value)


def check_size(path: Path, shape: tuple[int, ...], size: Size) -> None:
    """Refuse labels whose `shape` is not their image's `size`."""
    if shape != size:
        hint = ". If EXIF rotation is the cause, change `--exif`" if shape == size[::-1] else ""
        raise InputError(
            f"{path}: the labels are for {shape[1]}×{shape[0]} pixels, "
            f"but the image has {size[1]}×{size[0]}{hint}"
        )

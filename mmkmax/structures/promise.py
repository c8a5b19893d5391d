"""What a set's labels promise, where they say less than panoptic ones do.

Each pixel has a set of classes that it may be, and its object is known or not. In `Segments`, a
region whose object is unknown is a crowd, and the set's `Promise` says what its pixels may be.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np

from mmkmax.structures.classes import ClassList
from mmkmax.structures.segments import REST, Segments


@dataclass(frozen=True, eq=False)
class Promise:
    """What a labelled set tells of each of a model's classes.

    Args:
        classes: Which of them the set labels, (C,). It is scored on no others.
        class_masks: Which things it labels without telling their objects apart, (C,).
        exhaustive: Its unlabelled pixels are none of its `classes`, and may be any other.
        name: The set's name, if it is one of several.
        labeller: What says that a model made the labels, if one did.
    """

    classes: np.ndarray
    class_masks: np.ndarray
    exhaustive: bool = False
    name: str = ""
    labeller: str = ""

    @property
    def is_partial(self) -> bool:
        """Whether some pixels are neither void nor in a known segment."""
        return self.exhaustive or bool(self.class_masks.any())

    def applied(self, segments: Segments) -> Segments:
        """Mark the class masks as crowds, and give any unlabelled pixels a `REST` segment."""
        segments = replace(segments, crowd=segments.crowd | self.in_class_masks(segments))
        return segments.with_rest() if self.exhaustive else segments

    def in_class_masks(self, segments: Segments) -> np.ndarray:
        """Flag the segments whose classes come as class masks."""
        return segments.by_class(self.class_masks, False)

    def class_sets(self) -> tuple[np.ndarray, np.ndarray]:
        """List the sets of classes that a pixel may be, (K, C), and the one of each label's crowds.

        The first set has every class, as void and ordinary crowds do. `REST` is the last label.
        """
        masked = np.flatnonzero(self.class_masks)
        singles = masked[:, None] == np.arange(len(self.classes))
        set_of_label = np.append(np.cumsum(self.class_masks) * self.class_masks, len(masked) + 1)
        return np.vstack([np.ones_like(self.classes), singles, ~self.classes]), set_of_label

    def mirrored(self, partners: Sequence[int]) -> Self:
        """Give the promise of a mirror image, in which each class has become its partner."""
        order = list(partners)
        return replace(self, classes=self.classes[order], class_masks=self.class_masks[order])

    def __and__(self, other: Self) -> Self:
        """Give what holds of an image that is pasted together from two."""
        classes, class_masks = self.classes & other.classes, self.class_masks | other.class_masks
        return replace(self, classes=classes, class_masks=class_masks)

    def relabelled(self, labels: np.ndarray, count: int) -> Self:
        """Express it in `count` other classes. `labels` has the new one for each old one, or -1."""
        belongs = labels == np.arange(count)[:, None]
        # The rest is no vehicle only if it is neither a car nor a bus.
        holds = belongs @ self.classes & ~(belongs @ ~self.classes & self.exhaustive)
        return replace(self, classes=holds, class_masks=belongs @ self.class_masks)


def judged_names(promises: Sequence[Promise | None], classes: ClassList) -> Sequence[str]:
    """Name the classes that any of these sets judges."""
    flags = [one.classes if one else np.ones(len(classes), bool) for one in promises]
    return [*compress(classes.names, np.any(flags, 0))]


def taught(segments: Segments, promise: Promise | None) -> np.ndarray:
    """Flag the segments that training learns from, which is all but the ordinary crowds."""
    if promise is None:
        return ~segments.crowd
    return ~segments.crowd | promise.in_class_masks(segments) | (segments.labels == REST)

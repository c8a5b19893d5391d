"""Boundary IoU (Cheng et al., CVPR 2021), for all of an image's segments at once."""

import math

import cv2
import numpy as np

from mmkmax.errors import InputError
from mmkmax.structures import ClassList, Segments, known_classes
from mmkmax.structures.segments import overlaps


def boundary_ratio(setting: bool | float, classes: ClassList) -> float | None:
    """Read the `boundary` setting as a boundary's width over the image's diagonal.

    True means the usual one for the classes, and False gives None.
    """
    if isinstance(setting, bool):
        is_cityscapes = set(classes.names) == set(known_classes.cityscapes().names)
        return (0.005 if is_cityscapes else 0.02) if setting else None
    return checked_ratio(setting)


def checked_ratio(ratio: object) -> float:
    """Return a boundary's ratio, or refuse one that is not between 0 and 1."""
    if not isinstance(ratio, float) or not 0 < ratio < 1:
        raise InputError(f"the boundary's ratio is {ratio!r}, not a number between 0 and 1")
    return ratio


def _on_boundary(ids: np.ndarray, width: int) -> np.ndarray:
    """Find the pixels within `width` of their segment's edge.

    A pixel survives its segment's erosion only if the square around it holds a single id.
    """
    square = np.ones((2 * width + 1,) * 2, np.uint8)
    least = cv2.erode(ids, square, borderType=cv2.BORDER_CONSTANT, borderValue=-1)
    return least != cv2.dilate(ids, square)


def boundary_iou(truth: Segments, predicted: Segments, ratio: float) -> np.ndarray:
    """Compute the boundary IoU of each true segment with each predicted one, (T, P).

    What a predicted boundary has on true void is left out of the union.
    """
    width = max(1, round(ratio * math.hypot(*truth.ids.shape)))
    true_edges, edges = (one.ids * _on_boundary(one.ids, width) for one in (truth, predicted))
    table = overlaps(true_edges, edges * (truth.ids > 0), (len(truth) + 1, len(predicted) + 1))
    shared = table[1:, 1:]
    return shared / np.maximum(table[1:].sum(1)[:, None] + table[:, 1:].sum(0) - shared, 1)

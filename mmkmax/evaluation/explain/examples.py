"""An image's truth, prediction and errors, small enough to keep for the report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mmkmax.evaluation.explain.error_kinds import Diagnosis, Kind
from mmkmax.files.images import Reading
from mmkmax.structures import Segments
from mmkmax.structures.sizes import Box

RIGHT = -1  # in a map of errors
_MAX_SIDE = 512
_LEAST_WINDOW, _WINDOW_SIDE = 96, 160
_READING_KEYS = ("img_path", *Reading._fields)


@dataclass
class Example:
    """One image's truth, prediction and errors, shrunk for the report."""

    reading: dict[str, Any]  # for `read_image_of`
    truth: Segments
    predicted: Segments
    errors: np.ndarray  # (h, w) each pixel's `Kind`, or RIGHT
    window: Box | None = None  # the part of the image that it shows, if not all

    @classmethod
    def of_segments(cls, sample: Mapping[str, Any], diagnosis: Diagnosis) -> Self:
        """Make the example of a panoptic result."""
        truth, predicted = (one.with_ids(_shrunk(one.ids)) for one in diagnosis.matching[:2])
        errors = _kinds_of_overlaps(diagnosis)[truth.ids, predicted.ids]
        return cls(_reading(sample), truth.classified(), predicted, errors)

    @classmethod
    def of_labels(
        cls, sample: Mapping[str, Any], truth: np.ndarray, predicted: np.ndarray, void: int
    ) -> Self:
        """Make the example of a semantic result, whose only error is a wrong class."""
        truth, predicted = _shrunk(truth), _shrunk(predicted)
        errors = np.where((truth == predicted) | (truth == void), RIGHT, Kind.WRONG_CLASS)
        segments = (Segments.from_values(labels, void) for labels in (truth, predicted))
        return cls(_reading(sample), next(segments), next(segments), errors.astype(np.int8))

    @classmethod
    def around(
        cls, sample: Mapping[str, Any], truth: Segments, predicted: Segments, box: Box
    ) -> Self:
        """Make a small example of the square around a box, in which no error is marked."""
        side = max(_LEAST_WINDOW, 2 * max(one.stop - one.start for one in box))
        starts = [max(0, (one.start + one.stop - side) // 2) for one in box]
        window = slice(starts[0], starts[0] + side), slice(starts[1], starts[1] + side)
        sides = (one.with_ids(_shrunk(one.ids[window], _WINDOW_SIDE)) for one in (truth, predicted))
        truth, predicted = (one.keep((one.areas() > 0) & (one.labels >= 0)) for one in sides)
        errors = np.broadcast_to(np.int8(RIGHT), truth.ids.shape)
        return cls(_reading(sample), truth, predicted, errors, window)


def _reading(sample: Mapping[str, Any]) -> dict[str, Any]:
    return {key: sample[key] for key in _READING_KEYS if key in sample}


def _shrunk(values: np.ndarray, most: int = _MAX_SIDE) -> np.ndarray:
    scale = min(1, most / max(values.shape))
    sides = [(side, max(1, round(side * scale))) for side in values.shape]
    return values[np.ix_(*(((np.arange(new) + 0.5) * old / new).astype(int) for old, new in sides))]


def _kinds_of_overlaps(diagnosis: Diagnosis) -> np.ndarray:
    """Choose the error to show where a true and a predicted segment or void meet, (1+T, 1+P)."""
    truth, _, table, _, matches, missed, false = diagnosis.matching
    kinds = np.full(table.shape, RIGHT, np.int8)
    kinds[1:] = np.where(truth.crowd, RIGHT, diagnosis.truth_kinds)[:, None]
    kinds[1:, 1:][matches & (kinds[1:, 1:] == Kind.POOR_OUTLINE)] = RIGHT
    # Where a miss and a false segment overlap, the smaller one shows.
    hidden = missed[:, None] & (table[1:].sum(1)[:, None] < table[:, 1:].sum(0))
    kinds[1:, 1:] = np.where(false & ~hidden, diagnosis.predicted_kinds, kinds[1:, 1:])
    return kinds

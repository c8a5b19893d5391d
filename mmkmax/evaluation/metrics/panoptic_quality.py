"""Panoptic quality, by the rules of COCO's panopticapi."""

from typing import NamedTuple

import numpy as np

from mmkmax.evaluation.metrics.scores import Scores, percent
from mmkmax.structures.segments import Segments, overlaps


class Matching(NamedTuple):
    """How one image's T true and P predicted segments meet."""

    truth: Segments
    predicted: Segments
    table: np.ndarray  # (1 + T, 1 + P) shared pixels, with void first
    iou: np.ndarray  # (T, P)
    matches: np.ndarray  # (T, P) bool
    missed: np.ndarray  # (T,) bool
    false: np.ndarray  # (P,) bool

    def statistics(self, num_classes: int) -> np.ndarray:
        """Sum each class's IoU, true positives, false positives and false negatives, (4, C)."""
        matched_labels = self.truth.labels[np.nonzero(self.matches)[0]]
        return np.stack(
            [
                np.bincount(matched_labels, self.iou[self.matches], num_classes),
                np.bincount(matched_labels, minlength=num_classes),
                np.bincount(self.predicted.labels[self.false], minlength=num_classes),
                np.bincount(self.truth.labels[self.missed], minlength=num_classes),
            ]
        )


def match_segments(
    truth: Segments, predicted: Segments, iou_limit: np.ndarray | None = None
) -> Matching:
    """Match one image's predicted segments to the true ones of their class, at an IoU over 0.5.

    No pair's IoU counts for more than its (T, P) `iou_limit`, which makes boundary PQ.
    """
    table = overlaps(truth.ids, predicted.ids, (len(truth) + 1, len(predicted) + 1))
    shared, on_void = table[1:, 1:], table[0, 1:]
    truth_areas, predicted_areas = table[1:].sum(1), table[:, 1:].sum(0)
    same_class = truth.labels[:, None] == predicted.labels
    iou = shared / np.maximum(truth_areas[:, None] + predicted_areas - shared - on_void, 1)
    if iou_limit is not None:
        iou = np.minimum(iou, iou_limit)
    matches = same_class & ~truth.crowd[:, None] & (iou > 0.5)

    # An unmatched prediction is forgiven if it lies mostly on void or on a crowd of its class.
    # The official code remembers only the last crowd of each class.
    crowds = list({truth.labels[row]: row for row in np.flatnonzero(truth.crowd)}.values())
    forgiven_areas = on_void + (shared * same_class)[crowds].sum(0)
    false = ~matches.any(0) & (2 * forgiven_areas <= predicted_areas) & (predicted_areas > 0)
    missed = ~matches.any(1) & ~truth.crowd & (truth_areas > 0)
    return Matching(truth, predicted, table, iou, matches, missed, false)


def panoptic_statistics(truth: Segments, predicted: Segments, num_classes: int) -> np.ndarray:
    """Match one image's segments, and return the `Matching.statistics`."""
    return match_segments(truth, predicted).statistics(num_classes)


def segment_count(statistics: np.ndarray) -> np.ndarray:
    """Compute PQ's denominator: the matches, and half of the misses and false segments."""
    _, true, false, missed = statistics
    return true + (false + missed) / 2


def panoptic_quality(statistics: np.ndarray) -> np.ndarray:
    """Compute each class's PQ from summed statistics, in percent."""
    return percent(statistics[0], segment_count(statistics))


def add_panoptic_quality(scores: Scores, statistics: np.ndarray) -> None:
    """Add PQ, SQ and RQ to the scores, from summed statistics."""
    (iou, true), count = statistics[:2], segment_count(statistics)
    scores.add_with_groups(
        PQ=panoptic_quality(statistics),
        SQ=percent(iou, np.where(count > 0, np.maximum(true, 1), 0)),
        RQ=percent(true, count),
    )

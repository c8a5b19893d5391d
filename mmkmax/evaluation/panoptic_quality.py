"""Panoptic quality, by the rules of COCO's panopticapi."""

import numpy as np

from mmkmax.evaluation.scores import Scores, mean_of_scored, percent
from mmkmax.structures.segments import Segments, overlaps


def panoptic_statistics(truth: Segments, predicted: Segments, num_classes: int) -> np.ndarray:
    """One image's (4, C): summed IoU, true positives, false positives and false negatives."""
    table = overlaps(truth.ids, predicted.ids, (len(truth) + 1, len(predicted) + 1))
    shared, on_void = table[1:, 1:], table[0, 1:]
    truth_areas, predicted_areas = table[1:].sum(1), table[:, 1:].sum(0)
    same_class = truth.labels[:, None] == predicted.labels
    iou = shared / np.maximum(truth_areas[:, None] + predicted_areas - shared - on_void, 1)
    matches = same_class & ~truth.crowd[:, None] & (iou > 0.5)

    # An unmatched prediction is forgiven if it lies mostly on void or on a crowd of its class.
    # The official code remembers only the last crowd of each class.
    crowds = list({truth.labels[row]: row for row in np.flatnonzero(truth.crowd)}.values())
    forgiven_areas = on_void + (shared * same_class)[crowds].sum(0)
    false = ~matches.any(0) & (2 * forgiven_areas <= predicted_areas) & (predicted_areas > 0)
    missed = ~matches.any(1) & ~truth.crowd & (truth_areas > 0)

    matched_labels = truth.labels[np.nonzero(matches)[0]]
    return np.stack(
        [
            np.bincount(matched_labels, iou[matches], num_classes),
            np.bincount(matched_labels, minlength=num_classes),
            np.bincount(predicted.labels[false], minlength=num_classes),
            np.bincount(truth.labels[missed], minlength=num_classes),
        ]
    )


def add_panoptic_quality(scores: Scores, statistics: np.ndarray) -> None:
    iou, true, false, missed = statistics
    count = true + (false + missed) / 2
    qualities = dict(
        PQ=percent(iou, count),
        SQ=percent(iou, np.where(count > 0, np.maximum(true, 1), 0)),
        RQ=percent(true, count),
    )
    for name, values in qualities.items():
        scores.add(name, values)
    for suffix, group in (("th", scores.classes.is_thing), ("st", ~scores.classes.is_thing)):
        for name, values in qualities.items():
            scores.summary[f"{name}_{suffix}"] = mean_of_scored(values[group])

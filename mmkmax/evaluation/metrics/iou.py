"""Mean IoU. It equals MMSegmentation's, which sums pixel counts in float32 and is slower."""

import numpy as np

from mmkmax.evaluation.metrics.scores import Scores, percent
from mmkmax.structures.promise import Promise
from mmkmax.structures.segments import REST, Segments, overlaps


def confusion_matrix(truth: np.ndarray, predicted: np.ndarray, num_classes: int) -> np.ndarray:
    """Count the pixels by true and predicted label, (C, C + 1). Void is `num_classes` in both."""
    return overlaps(truth, predicted, (num_classes + 1, num_classes + 1))[:-1]


def intersections_and_unions(confusion: np.ndarray) -> np.ndarray:
    """Read each class's intersection and union off a confusion matrix, (2, C)."""
    intersection = confusion.diagonal()
    return np.stack([intersection, confusion.sum(1) + confusion.sum(0)[:-1] - intersection])


def judged_unions(
    statistics: np.ndarray, predicted: np.ndarray, truth: Segments | None, promise: Promise | None
) -> np.ndarray:
    """Count what is predicted on an exhaustive set's rest as false, and drop unjudged classes."""
    if promise is None:
        return statistics
    count = statistics.shape[1]
    false = np.zeros(count, np.int64)
    if truth is not None and REST in truth.labels:
        table = overlaps(truth.ids, predicted, (len(truth) + 1, count + 1))
        false = table[1:, :count][truth.labels == REST].sum(0)
    return (statistics + [[0], [1]] * false) * promise.classes


def add_iou(scores: Scores, statistics: np.ndarray) -> None:
    """Add each class's IoU and their mean to the scores, from summed intersections and unions."""
    scores.add("IoU", percent(*statistics), "mIoU")

"""Mean IoU. It equals MMSegmentation's, which sums pixel counts in float32 and is slower."""

import numpy as np

from mmkmax.evaluation.metrics.scores import Scores, percent
from mmkmax.structures.segments import overlaps


def confusion_matrix(truth: np.ndarray, predicted: np.ndarray, num_classes: int) -> np.ndarray:
    """(C, C + 1) pixels by true and predicted label. In both maps, void is `num_classes`."""
    return overlaps(truth, predicted, (num_classes + 1, num_classes + 1))[:-1]


def intersections_and_unions(confusion: np.ndarray) -> np.ndarray:
    intersection = confusion.diagonal()
    return np.stack([intersection, confusion.sum(1) + confusion.sum(0)[:-1] - intersection])


def add_iou(scores: Scores, statistics: np.ndarray) -> None:
    scores.add("IoU", percent(*statistics), "mIoU")

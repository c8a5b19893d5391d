"""Why each segment of an image lost points. docs/evaluation.md defines the kinds."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mmkmax.evaluation.metrics.panoptic_quality import Matching

_NEAR = 0.25  # of the smaller segment: sharing more is an attempt, however poor


class Kind(IntEnum):
    """The kinds of error by which a segment loses points of PQ."""

    WRONG_CLASS = 0
    MERGED = 1
    SPLIT = 2
    POOR_OUTLINE = 3
    MISSED = 4
    INVENTED = 5

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


# One record for each segment that PQ counts: a true one, matched or not, or a false one.
OUTCOME = np.dtype(
    [
        ("label", np.int16),
        ("kind", np.int8),
        ("is_true", bool),
        ("area", np.int32),
        ("iou", float),  # with its match, or 0
        ("mended_iou", float),  # once its kind alone is mended
    ]
)


class Diagnosis(NamedTuple):
    """The kind of error of each true and each predicted segment of one image."""

    matching: Matching
    truth_kinds: np.ndarray  # (T,). A match's is the reason for an IoU below 1.
    predicted_kinds: np.ndarray  # (P,), of which only the false segments' mean anything
    mended_iou: np.ndarray  # (T,)

    def outcomes(self) -> np.ndarray:
        """Make an `OUTCOME` record of each segment that PQ counts."""
        truth, predicted, table, iou, matches, missed, false = self.matching
        true = np.zeros(len(truth), OUTCOME)
        true["label"], true["kind"], true["area"] = truth.labels, self.truth_kinds, table[1:].sum(1)
        true["is_true"], true["iou"] = True, (iou * matches).sum(1)
        true["mended_iou"] = self.mended_iou
        found = np.zeros(len(predicted), OUTCOME)
        found["label"], found["kind"] = predicted.labels, self.predicted_kinds
        found["area"] = table[:, 1:].sum(0)
        return np.concatenate([true[missed | matches.any(1)], found[false]])


def _groups(
    shared: np.ndarray, whole_areas: np.ndarray, part_areas: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find the wholes (rows) that several parts (columns), each mostly inside, match together.

    Returns which parts make up which wholes, and each whole's IoU with its parts.
    """
    inside = 2 * shared > part_areas
    common = (shared * inside).sum(1)
    iou = common / np.maximum(whole_areas + inside @ part_areas - common, 1)
    return inside & ((inside.sum(1) > 1) & (iou > 0.5))[:, None], iou


def diagnose(matching: Matching) -> Diagnosis:
    """Give each segment of a matching the first kind of error that fits it."""
    truth, predicted, table, iou, matches, missed, _ = matching
    truth_areas, areas = table[1:].sum(1), table[1:, 1:].sum(0)  # as in IoU, void does not count
    same_class, countable = truth.labels[:, None] == predicted.labels, ~truth.crowd[:, None]
    shared = table[1:, 1:] * (same_class & countable)  # (T, P)

    mislabelled = ~same_class & countable & (iou > 0.5)
    swallowed, merged_iou = _groups(shared.T, areas, truth_areas)  # (P, T)
    pieces, split_iou = _groups(shared, truth_areas, areas)
    near = shared > _NEAR * np.minimum(truth_areas[:, None], areas)
    near &= missed[:, None] & ~matches.any(0)

    pairs = mislabelled, swallowed.T, pieces, near | matches  # in the order of `Kind`
    of_truth, of_predicted = ([one.any(axis) for one in pairs] for axis in (1, 0))
    mended = (iou * mislabelled).sum(1), merged_iou @ swallowed, split_iou
    return Diagnosis(
        matching,
        np.select(of_truth, range(len(pairs)), Kind.MISSED),
        np.select(of_predicted, range(len(pairs)), Kind.INVENTED),
        np.select(of_truth[: len(mended)], mended, 1.0),
    )

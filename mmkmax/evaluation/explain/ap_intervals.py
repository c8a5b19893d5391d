"""AP on resampled test sets. It is no sum over images, since it ranks all their detections."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from mmkmax.evaluation.explain.confidence_intervals import Estimate, multiplicities

Matches = Sequence[Mapping[str, Any] | None]  # pycocotools' for one class, by image

_RECALLS = np.linspace(0, 1, 101)  # at which COCO reads the precision


def ap_estimate(value: float, by_class: Sequence[Matches]) -> Estimate:
    """Give an AP its values on resampled test sets, for its confidence interval."""
    weights = np.concatenate([*multiplicities(len(by_class[0]))], 1)
    values = np.ma.masked_invalid([resampled_ap(one, weights) for one in by_class])
    return Estimate(value, values.mean(0).filled(np.nan), len(weights))


def resampled_ap(matches: Matches, weights: np.ndarray) -> np.ndarray:
    """Compute one class's (R,) APs, on sets that have each image as often as (N, R) `weights`."""
    present = {image: one for image, one in enumerate(matches) if one}
    things = sum(weights[image] * (one["gtIgnore"] == 0).sum() for image, one in present.items())
    if not np.any(things):
        return np.full(weights.shape[1], np.nan)
    scores, matched, ignored = (
        np.concatenate([one[key] for one in present.values()], -1)
        for key in ("dtScores", "dtMatches", "dtIgnore")
    )
    order = np.argsort(-scores, kind="stable")
    images = np.repeat([*present], [len(one["dtScores"]) for one in present.values()])[order]
    by_overlap = [
        _mean_precision(images[counts], is_hit[counts], weights, things)
        for is_hit, counts in zip(matched[:, order] > 0, ignored[:, order] == 0)
    ]
    return np.where(things, 100 * np.mean(by_overlap, 0), np.nan)


def _mean_precision(
    images: np.ndarray, is_hit: np.ndarray, weights: np.ndarray, things: Any
) -> Any:
    """Compute each resample's mean precision over the recalls, of detections sorted best first.

    Only the H hits raise the recall, so the curves are (H, R).
    """
    next_hit = is_hit.cumsum() - is_hit
    shape = is_hit.sum() + 1, len(weights)
    since_last = sparse.csr_array((np.ones(len(images)), (next_hit, images)), shape)[:-1] @ weights
    hits = weights[images[is_hit]].cumsum(0)
    precision = hits / since_last.cumsum(0).clip(min=1)
    best_from_here = np.maximum.accumulate(precision[::-1])[::-1]
    reached = _RECALLS.searchsorted(hits / things.clip(min=1), "right")
    return (np.diff(reached, axis=0, prepend=0) * best_from_here).sum(0) / len(_RECALLS)

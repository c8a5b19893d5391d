"""For each class, the least score at which a model's segments can serve as labels."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from mmdet.registry import METRICS

from mmkmax.evaluation.base import PerImageMetric
from mmkmax.evaluation.judging import judged_objects, judged_segments
from mmkmax.evaluation.metrics.panoptic_quality import match_segments
from mmkmax.evaluation.sources.predictions import Predictions
from mmkmax.structures import Segments
from mmkmax.structures.segments import REST, overlaps

# What tells whether a segment is right. A class is judged by the best that any set has. The rest of
# an exhaustive set counts as a class of stuff if it can be no other.
_NONE, _REST, _PIXELS, _OBJECTS = range(4)


@METRICS.register_module()
class ClassThresholds(PerImageMetric):
    """Finds each class's lowest threshold at which the segments that pass are right often enough.

    A thing is right if it matches a true one, and stuff is right pixel by pixel. It gives
    `threshold_LABEL` and `precision_LABEL`, which are NaN if no threshold is good enough.

    Args:
        min_precision: The share that must be right.
        kwargs: `prefix`, `collect_device` and `collect_dir`, as for any metric.
    """

    def __init__(self, min_precision: float = 0.8, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.min_precision = min_precision

    def process_image(self, sample: Mapping[str, Any]) -> np.ndarray:
        """Give each segment's label, score, evidence, and how much of it is right and judged."""
        truth, promise = Segments.unpack(sample["gt_segments"]), sample.get("promise")
        predictions, is_thing = Predictions(sample, len(self.classes)), self.classes.is_thing
        found = predictions.segments()
        evidence = np.where(judged_objects(promise, self.classes) & is_thing, _OBJECTS, _PIXELS)
        labels = truth.labels
        if promise:
            evidence[~promise.classes] = _NONE
            if (
                promise.exhaustive
                and len(stuff := np.flatnonzero(~promise.classes & ~is_thing)) == 1
            ):
                labels, evidence[stuff] = np.where(labels == REST, stuff, labels), _REST
        table = overlaps(truth.ids, found.ids, (len(truth) + 1, len(found) + 1))[1:, 1:]
        right, judged = (table * (labels[:, None] == found.labels)).sum(0), table.sum(0)

        matching = match_segments(*judged_segments(truth, found, promise, self.classes))
        things, own = evidence[found.labels] == _OBJECTS, is_thing[matching.predicted.labels]
        right[things] = matching.matches[:, own].any(0)
        judged[things] = right[things] + matching.false[own]

        scores = predictions.scores(found)
        rows = np.stack([found.labels, scores, evidence[found.labels], right, judged], 1)
        return rows[(judged > 0) & (evidence[found.labels] != _NONE)]

    def compute_metrics(self, results: list[np.ndarray]) -> dict[str, float]:
        rows, figures = np.concatenate(results), {}
        rows = rows[np.argsort(-rows[:, 1], kind="stable")]
        for label in range(len(self.classes)):
            own = rows[rows[:, 0] == label]
            _, scores, _, right, judged = own[own[:, 2] == own[:, 2].max(initial=_NONE)].T
            precisions = right.cumsum() / judged.cumsum()
            is_last_of_score = np.diff(scores, append=-1) < 0
            good = np.flatnonzero((precisions >= self.min_precision) & is_last_of_score)
            for name, values in (("threshold", scores), ("precision", 100 * precisions)):
                figures[f"{name}_{label}"] = float(values[good[-1]]) if len(good) else math.nan
        return figures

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
from mmkmax.structures.segments import overlaps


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
        """Give each segment's label and score, and how much of it is right and judged."""
        truth, promise = Segments.unpack(sample["gt_segments"]), sample.get("promise")
        found = Predictions(sample, len(self.classes)).segments()
        table = overlaps(truth.ids, found.ids, (len(truth) + 1, len(found) + 1))[1:, 1:]
        right, judged = (table * (truth.labels[:, None] == found.labels)).sum(0), table.sum(0)

        has_objects = judged_objects(promise, self.classes)[found.labels]
        matching = match_segments(*judged_segments(truth, found, promise, self.classes))
        things = np.flatnonzero(has_objects & self.classes.is_thing[found.labels])
        is_thing = self.classes.is_thing[matching.predicted.labels]
        right[things] = matching.matches[:, is_thing].any(0)
        judged[things] = right[things] + matching.false[is_thing]

        scores = sample["pred_segments_info"]["scores"].cpu().numpy()
        rows = np.stack([found.labels, scores, right, judged], 1)
        return rows[(judged > 0) & (promise.classes[found.labels] if promise else True)]

    def compute_metrics(self, results: list[np.ndarray]) -> dict[str, float]:
        rows, figures = np.concatenate(results), {}
        rows = rows[np.argsort(-rows[:, 1], kind="stable")]
        for label in range(len(self.classes)):
            _, scores, right, judged = rows[rows[:, 0] == label].T
            precisions = right.cumsum() / judged.cumsum()
            is_last_of_score = np.diff(scores, append=-1) < 0
            good = np.flatnonzero((precisions >= self.min_precision) & is_last_of_score)
            for name, values in (("threshold", scores), ("precision", 100 * precisions)):
                figures[f"{name}_{label}"] = float(values[good[-1]]) if len(good) else math.nan
        return figures

"""Leaving the pixels that have no data out of a result."""

import numpy as np

from mmkmax.predictors.records import Predictor, Result, View
from mmkmax.structures.segments import Segments, distinct_runs


def voided(predictor: Predictor, void: np.ndarray, num_classes: int) -> Predictor:
    """Wrap a predictor so that it labels none of the `void` pixels, (H, W) in the original."""

    def predict(view: View) -> Result:
        result, hidden = predictor(view), void
        if hidden.shape != view.original:  # the result is not rescaled
            rows, columns = (np.arange(a) * b // a for a, b in zip(view.original, void.shape))
            hidden = void[rows][:, columns]
        values, maps = np.where(hidden, np.int32(num_classes), result.values), dict(result.maps)
        if "semantic" in maps:
            maps["semantic"] = np.where(hidden, np.int16(num_classes), maps["semantic"])
        areas = Segments.from_values(values, num_classes).areas()
        kept = np.isin(result.ids, distinct_runs(values)[0])
        return Result(values, result.ids[kept], result.scores[kept], areas, maps)

    return predict

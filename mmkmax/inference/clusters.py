"""Each pixel's cluster at each layer, as maps of a result. Tiling joins them like any other."""

from typing import Any

import numpy as np
from torch import Tensor

from mmkmax.errors import InputError
from mmkmax.inference.combinations import Feature, check_combination, features_of, held
from mmkmax.models import KMaXModel
from mmkmax.models.heads.kmax_head import HeadOutput
from mmkmax.predictors import Predictor, Result, View


def with_clusters(model: KMaXModel) -> Predictor:
    """Return the model's plain predictor, with each layer's clusters as its result's `maps`.

    It hooks the head, so only one thread may use the model.
    """
    source: Any = getattr(model.head, "cluster_layers", None)
    asked = Feature.CLUSTERS | held({Feature.NO_LAYERS: source is None})
    check_combination(asked | features_of(model.cfg), model.cfg.filename)

    def predict(view: View) -> Result:
        outputs: list[HeadOutput] = []
        with source.register_forward_hook(lambda *call: outputs.append(call[-1])):
            result = model.predict_view(view)
        if len(outputs) != 1:
            raise InputError("--show-clusters cannot draw sliding windows")
        final, layers = outputs[0]
        named = {f"layer {number}": one for number, one in enumerate(layers, 1)}
        maps = {
            name: _assignment(one.mask_logits[0], view)
            for name, one in (named | {"final masks": final}).items()
        }
        return result._replace(maps=maps)

    return predict


def _assignment(mask_logits: Tensor, view: View) -> np.ndarray:
    """Find each pixel's cluster, at the result's size.

    The logits, (N, h, w), cover the padding too. Corners are aligned.
    """
    clusters = mask_logits.argmax(0).short().cpu().numpy()
    rows, columns = (
        np.linspace(0, resized / padded * (cells - 1), original).round().astype(int)
        for cells, padded, resized, original in zip(clusters.shape, *view[1:])
    )
    return clusters[rows][:, columns]

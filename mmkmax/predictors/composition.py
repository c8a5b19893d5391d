"""The predictor that a sample asks for. `ResizeToFit` writes the request into its metainfo."""

from collections.abc import Sequence

import numpy as np
from mmengine.structures import BaseDataElement

from mmkmax.predictors.augmentation import augmented
from mmkmax.predictors.records import Predictor
from mmkmax.predictors.tiling import tiled
from mmkmax.structures.sides import Sides


def is_composed(samples: Sequence[BaseDataElement] | None) -> bool:
    """Whether an image takes more than one pass of the network."""
    return any("tiling" in sample or "tta" in sample for sample in samples or ())


def predictor_for(
    sample: BaseDataElement, predictor: Predictor, is_thing: np.ndarray, sides: Sides | None = None
) -> Predictor:
    if "tiling" in sample:
        predictor = tiled(predictor, is_thing, *sample.tiling)
    if "tta" in sample:
        predictor = augmented(predictor, is_thing, sample.tta, sides)
    return predictor

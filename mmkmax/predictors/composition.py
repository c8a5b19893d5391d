"""The predictor that a sample asks for. The pipeline writes the request into its metainfo."""

from collections.abc import Sequence

import numpy as np
from mmengine.structures import BaseDataElement

from mmkmax.predictors.augmentation import augmented
from mmkmax.predictors.records import Predictor
from mmkmax.predictors.tiling import tiled
from mmkmax.predictors.void import voided
from mmkmax.structures.sides import Sides


def is_composed(samples: Sequence[BaseDataElement] | None) -> bool:
    """Tell whether any of the images needs tiles or augmentation, or has pixels with no data."""
    return any(key in sample for sample in samples or () for key in ("tiling", "tta", "void"))


def predictor_for(
    sample: BaseDataElement, predictor: Predictor, is_thing: np.ndarray, sides: Sides | None = None
) -> Predictor:
    """Wrap a plain predictor in the tiling, augmentation and voiding that a sample asks for.

    Args:
        sample: The image's data sample, from the test pipeline.
        predictor: What predicts on a single view.
        is_thing, sides: As for `augmented`.
    """
    if "tiling" in sample:
        predictor = tiled(predictor, is_thing, *sample.tiling)
    if "tta" in sample:
        predictor = augmented(predictor, is_thing, sample.tta, sides)
    if "void" in sample:
        predictor = voided(predictor, sample.void, len(is_thing))
    return predictor

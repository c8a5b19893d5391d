"""A predictor is a function from an image to its result.

Tiling and test-time augmentation each take one and return another. They know nothing of heads,
of runtimes or of each other, so they work with all of them.
"""

from mmkmax.predictors.augmentation import Augmentation, augmented
from mmkmax.predictors.composition import is_composed, predictor_for
from mmkmax.predictors.records import Predictor, Result, View
from mmkmax.predictors.tiling import tiled

__all__ = [
    "Augmentation",
    "Predictor",
    "Result",
    "View",
    "augmented",
    "is_composed",
    "predictor_for",
    "tiled",
]

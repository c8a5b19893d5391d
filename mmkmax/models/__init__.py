"""Model components; importing this registers them."""

from mmkmax.models import backbones, decoders, heads, layers, losses, seeded, task_modules
from mmkmax.models.data_preprocessor import KMaXDataPreprocessor
from mmkmax.models.detectors import KMaXDeepLab

__all__ = [
    "KMaXDataPreprocessor",
    "KMaXDeepLab",
    "backbones",
    "decoders",
    "heads",
    "layers",
    "losses",
    "seeded",
    "task_modules",
]

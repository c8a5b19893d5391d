"""Model components; importing this registers them."""

from importlib.util import find_spec

from torch import nn

from mmkmax.models import backbones, decoders, heads, layers, losses, seeded, task_modules
from mmkmax.models.base import KMaXModel
from mmkmax.models.data_preprocessor import KMaXDataPreprocessor
from mmkmax.models.detectors import KMaXDeepLab

__all__ = [
    "KMaXDataPreprocessor",
    "KMaXDeepLab",
    "KMaXModel",
    "adopt",
    "backbones",
    "decoders",
    "heads",
    "layers",
    "losses",
    "seeded",
    "task_modules",
]

if find_spec("mmseg"):
    from mmkmax.models.segmentor import KMaXEncoderDecoder, adopt

    __all__ += ["KMaXEncoderDecoder"]
else:

    def adopt(model: nn.Module) -> nn.Module:
        """Return the model as it is, since without MMSegmentation there is none to adopt."""
        return model

"""The backbones; importing this registers them."""

from importlib.util import find_spec

from mmkmax.models.backbones.deeplab2 import DeepLab2ResNet50
from mmkmax.models.backbones.guided import GuidedBackbone
from mmkmax.models.backbones.hub import HubBackbone
from mmkmax.models.backbones.max_s import MaXS
from mmkmax.models.backbones.mobilenet import KMaXMobileNetV2
from mmkmax.models.backbones.resnet import KMaXResNet

__all__ = [
    "DeepLab2ResNet50",
    "GuidedBackbone",
    "HubBackbone",
    "KMaXMobileNetV2",
    "KMaXResNet",
    "MaXS",
]

if find_spec("mmpretrain"):
    from mmkmax.models.backbones.convnext import KMaXConvNeXt

    __all__ += ["KMaXConvNeXt"]

"""Any backbone of `timm` or `transformers`, by its name. Each is imported only if it is used."""

from mmkmax.models.backbones.hub.architecture import Architecture
from mmkmax.models.backbones.hub.backbone import HubBackbone

__all__ = ["Architecture", "HubBackbone"]

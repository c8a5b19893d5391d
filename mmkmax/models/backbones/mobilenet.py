"""torchvision's MobileNetV2, so that its file of ImageNet weights loads as it is."""

from functools import partial
from typing import Any, Self

from mmdet.registry import MODELS
from mmengine.model import BaseModule
from torch import Tensor
from torchvision.models import MobileNetV2

from mmkmax.models.layers.norm import BatchNorm
from mmkmax.models.tuning.depthwise import StridedDepthwiseConv

_LAST_OF_STRIDE = 3, 6, 13, 17  # the blocks whose outputs have strides 4 to 32


@MODELS.register_module()
class KMaXMobileNetV2(BaseModule):
    """Gives 24, 32, 96 and 320 channels.

    Args:
        frozen_blocks: How many of the 18 do not train. The first are the slowest.
    """

    def __init__(self, frozen_blocks: int = 0, init_cfg: Any = None) -> None:
        super().__init__(init_cfg)
        norm = partial(BatchNorm, eps=1e-5, momentum=0.1)
        self.features = MobileNetV2(norm_layer=norm).features[: _LAST_OF_STRIDE[-1] + 1]
        for block in self.features[1:]:
            if block.stride == 2:
                depthwise = block.conv[1]
                depthwise[0] = StridedDepthwiseConv(depthwise.out_channels)
        self.frozen_blocks = frozen_blocks
        self.features[:frozen_blocks].requires_grad_(False)

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        self.features[: self.frozen_blocks].eval()
        return self

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        outputs = []
        for index, block in enumerate(self.features):
            x = block(x)
            if index in _LAST_OF_STRIDE:
                outputs.append(x)
        return tuple(outputs)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        classifier = f"{prefix}features.{len(self.features)}.", f"{prefix}classifier."
        for key in [key for key in state if key.startswith(classifier)]:
            del state[key]
        super()._load_from_state_dict(state, prefix, *args)

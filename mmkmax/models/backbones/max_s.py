"""MaX-S: a ResNet-50 with a deep stem and axial attention in its last two stages."""

from typing import Any

import torch.nn.functional as F
from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.models.backbones.deeplab2 import DeepLab2Backbone
from mmkmax.models.layers.blocks import KMaXAxialBlock, KMaXBottleneckBlock
from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.lean import make_lean

_STAGES = (
    (64, [KMaXBottleneckBlock] * 3),
    (128, [KMaXBottleneckBlock] * 4),
    (256, [KMaXBottleneckBlock] + [KMaXAxialBlock] * 5),
    (512, [KMaXAxialBlock] * 3),
)
_DROP_PATH_SHARE = {16: 0.75, 32: 1.0}  # by the stride of a block's input


@MODELS.register_module()
class MaXS(DeepLab2Backbone):
    """Gives un-activated outputs at strides 4 to 32.

    Args:
        stem_output: Put the stem's stride-2 feature before the stages'.
        activate_outputs: Apply GELU to them, as a classifier needs.
    """

    def __init__(
        self,
        drop_path_rate: float = 0.2,
        stem_output: bool = False,
        activate_outputs: bool = False,
        init_cfg: Any = None,
    ) -> None:
        super().__init__(stem_output, init_cfg)
        self.activate_outputs = activate_outputs
        self.stem = nn.Sequential(
            ConvNorm(3, 64, 3, stride=2, gelu=True),
            ConvNorm(64, 64, 3, gelu=True),
            ConvNorm(64, 128, 3),
        )
        self.stages = nn.ModuleList()
        width, input_stride = 128, 2
        for channels, blocks in _STAGES:
            stage = nn.Sequential()
            for index, block in enumerate(blocks):
                stride = 1 if index else 2
                drop_path = drop_path_rate * _DROP_PATH_SHARE.get(input_stride, 0)
                stage.append(block(width, channels, stride, drop_path))
                width, input_stride = 4 * channels, input_stride * stride
            self.stages.append(stage)
        make_lean(self)  # here, since it also trains inside other libraries' models

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        outputs = super().forward(x)
        return tuple(map(F.gelu, outputs)) if self.activate_outputs else outputs

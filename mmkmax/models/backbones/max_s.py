"""MaX-S: a ResNet-50 with a deep stem and axial attention in its last two stages."""

from typing import Any

import torch.nn.functional as F
from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.models.backbones.deeplab2 import DeepLab2Backbone
from mmkmax.models.backbones.freezing import first_stages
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
    """The paper's MaX-S backbone, which gives un-activated outputs at strides 4 to 32.

    Args:
        drop_path_rate: How often a block at stride 32 is skipped in training.
        stem_output: Put the stem's stride-2 feature before the stages'.
        activate_outputs: Apply GELU to them, as a classifier needs.
        init_cfg: As in MMEngine. A `Pretrained` one may name TensorFlow weights.
        frozen_stages: -1 freezes nothing, 0 the stem, and 1 to 4 the stem and that many stages.
        norm_eval: Keep every batch norm's running statistics as they are in training.
    """

    def __init__(
        self,
        drop_path_rate: float = 0.2,
        stem_output: bool = False,
        activate_outputs: bool = False,
        init_cfg: Any = None,
        frozen_stages: int = -1,
        norm_eval: bool = False,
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
        self.freeze(first_stages(self.stem, list(self.stages), frozen_stages), norm_eval)
        make_lean(self)  # here, since it also trains inside other libraries' models

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        outputs = super().forward(x)
        return tuple(map(F.gelu, outputs)) if self.activate_outputs else outputs

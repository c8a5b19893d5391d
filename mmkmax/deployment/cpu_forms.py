"""Residual blocks for inference on a CPU. They work in place, so they have no gradient."""

from typing import Any

from mmdet.models.backbones.resnet import Bottleneck
from torch import Tensor

from mmkmax.models.layers.blocks import KMaXAxialBlock, KMaXBottleneckBlock
from mmkmax.models.tuning.activations import gelu


def _residual_forward(block: Any, x: Tensor) -> Tensor:
    x = gelu(x)
    return block.expand.conv(block.mix(block.reduce(x)), block.shortcut(x))


class FusedBottleneckBlock(KMaXBottleneckBlock):
    """A bottleneck block whose last convolution adds the shortcut."""

    forward = _residual_forward


class FusedAxialBlock(KMaXAxialBlock):
    """An axial block whose last convolution adds the shortcut."""

    forward = _residual_forward


class FusedResNetBlock(Bottleneck):
    """A ResNet block whose convolutions activate, and whose last one adds the shortcut."""

    def forward(self, x: Tensor) -> Tensor:
        branch = self.conv2(self.conv1(x))
        # A stage's first block has a projection, so only the stage's own tensor is overwritten.
        return self.conv3(branch, x if self.downsample is None else self.downsample(x))

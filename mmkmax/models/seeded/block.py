"""A block for the pixel decoder."""

from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.tuning.activations import gelu


@MODELS.register_module()
class PlainConvBlock(nn.Module):
    """A block of one 3×3 convolution, as in a feature pyramid.

    Args:
        in_channels: The width of the input.
        channels: The width of the output, where a bottleneck's would be four times that.
        dilation: Of the convolution.
    """

    is_recomputed = True  # by `with_cp`

    def __init__(self, in_channels: int, channels: int, dilation: int = 1) -> None:
        super().__init__()
        self.out_channels = channels
        self.reduce = ConvNorm(in_channels, channels) if in_channels != channels else nn.Identity()
        std = (2 / (9 * channels)) ** 0.5
        self.spatial = ConvNorm(channels, channels, 3, dilation=dilation, std=std)

    def forward(self, x: Tensor) -> Tensor:
        return self.spatial(gelu(self.reduce(x)))

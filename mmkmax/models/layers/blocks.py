"""The residual blocks of the pixel decoder, and of the backbones that are built like it."""

from mmcv.cnn.bricks import DropPath
from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.models.layers.axial_attention import AxialAttention
from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.tuning.activations import gelu


class ResidualBlock(nn.Module):
    """A residual bottleneck that activates its input, and gives an un-activated output.

    Args:
        in_channels: The width of the input.
        channels: A quarter of the output's width.
        inner_channels: The width at which a subclass's `mix` works.
        stride: By how much the map shrinks.
        drop_path: How often training skips the residual branch.
    """

    is_recomputed = True  # by `with_cp`

    def __init__(
        self, in_channels: int, channels: int, inner_channels: int, stride: int, drop_path: float
    ) -> None:
        super().__init__()
        self.out_channels = 4 * channels
        self.shortcut: nn.Module = nn.Identity()
        if in_channels != self.out_channels or stride != 1:
            self.shortcut = ConvNorm(in_channels, self.out_channels, stride=stride)
        self.reduce = ConvNorm(in_channels, inner_channels, gelu=True)
        self.expand = ConvNorm(inner_channels, self.out_channels, norm_weight=0)
        self.drop_path = DropPath(drop_path)

    def mix(self, x: Tensor) -> Tensor:
        """Exchange information between positions."""
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor:
        x = gelu(x)
        return self.drop_path(self.expand(self.mix(self.reduce(x)))).add_(self.shortcut(x))


@MODELS.register_module()
class KMaXBottleneckBlock(ResidualBlock):
    """A residual block around a 3×3 convolution.

    Args:
        in_channels: The width of the input.
        channels: The width of the convolution. The output is four times that.
        stride: By how much the map shrinks.
        drop_path: How often training skips the residual branch.
        dilation: That of the convolution.
    """

    def __init__(
        self,
        in_channels: int,
        channels: int,
        stride: int = 1,
        drop_path: float = 0.0,
        dilation: int = 1,
    ) -> None:
        super().__init__(in_channels, channels, channels, stride, drop_path)
        self.spatial = ConvNorm(channels, channels, 3, stride=stride, dilation=dilation, gelu=True)

    def mix(self, x: Tensor) -> Tensor:
        return self.spatial(x)


class ReLUBottleneckBlock(KMaXBottleneckBlock):
    """A `KMaXBottleneckBlock` with ReLU in place of each GELU.

    Args:
        in_channels, channels, stride: As for that block.
    """

    def __init__(self, in_channels: int, channels: int, stride: int = 1) -> None:
        super().__init__(in_channels, channels, stride)
        self.reduce.gelu = self.spatial.gelu = False

    def forward(self, x: Tensor) -> Tensor:
        x = x.relu()
        branch = self.spatial(self.reduce(x).relu_()).relu_()
        return self.expand(branch).add_(self.shortcut(x))


@MODELS.register_module()
class KMaXAxialBlock(ResidualBlock):
    """A residual block around attention along the height, and then along the width.

    Args:
        in_channels: The width of the input.
        channels: The width of the keys. The output is four times that.
        stride: By how much the map shrinks.
        drop_path: How often training skips the residual branch.
        num_heads: The number of attention heads.
    """

    def __init__(
        self,
        in_channels: int,
        channels: int,
        stride: int = 1,
        drop_path: float = 0.0,
        num_heads: int = 8,
    ) -> None:
        super().__init__(in_channels, channels, 2 * channels, stride, drop_path)
        self.stride = stride
        self.height = AxialAttention(2 * channels, channels, "height", num_heads)
        self.width = AxialAttention(2 * channels, channels, "width", num_heads)

    def mix(self, x: Tensor) -> Tensor:
        x = self.height(x)[:, :, :: self.stride]
        return gelu(self.width(x)[:, :, :, :: self.stride])

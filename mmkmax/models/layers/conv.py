"""Convolutions with the paper's normalisation and initialisation."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from mmkmax.models.layers.norm import BatchNorm
from mmkmax.models.tuning.depthwise import DepthwiseConv


@torch.no_grad()
def init_normal(weight: Tensor, std: float) -> None:
    """Fill a weight from a normal distribution that is cut at two standard deviations.

    `trunc_normal_` is slow, as it redraws whole tensors.

    Args:
        weight: The tensor to fill.
        std: The standard deviation before the cut.
    """
    inside = math.erf(math.sqrt(2))
    weight.uniform_(-inside, inside).erfinv_().mul_(math.sqrt(2) * std)


class ConvNorm(nn.Module):
    """A convolution that keeps the map's size at stride 1, a batch norm, and optionally GELU.

    Args:
        in_channels, out_channels, kernel_size, stride, dilation, bias: As for `nn.Conv2d`.
        depthwise: Only 5×5, with as many channels out as in.
        gelu: Activate the output.
        std: Of the initial kernel; by default √(2 / in_channels), whatever the kernel size.
        norm_weight: Initial scale. 0 makes a residual branch start as nothing.
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        kernel_size: int = 1,
        *,
        stride: int = 1,
        dilation: int = 1,
        depthwise: bool = False,
        bias: bool = False,
        gelu: bool = False,
        std: float | None = None,
        norm_weight: float = 1.0,
    ) -> None:
        super().__init__()
        padding = dilation * (kernel_size // 2)
        self.conv: nn.Conv2d
        if depthwise:
            if (out_channels, kernel_size, stride, dilation, bias) != (in_channels, 5, 1, 1, False):
                raise ValueError("a depthwise convolution is a plain 5×5 one that keeps its width")
            self.conv = DepthwiseConv(in_channels)
        else:
            self.conv = nn.Conv2d(
                in_channels, out_channels, kernel_size, stride, padding, dilation, bias=bias
            )
            init_normal(self.conv.weight, std or (2 / in_channels) ** 0.5)
        self.norm = BatchNorm(out_channels)
        self.gelu = gelu
        if self.conv.bias is not None:
            nn.init.zeros_(self.conv.bias)
        nn.init.constant_(self.norm.weight, norm_weight)

    def forward(self, x: Tensor) -> Tensor:
        x = self.norm(self.conv(x))
        return F.gelu(x) if self.gelu else x


class SeparableConv(nn.Module):
    """A 5×5 depthwise convolution and then a 1×1 one, each with batch norm and GELU.

    Args:
        in_channels, out_channels: The widths of the input and the output.
    """

    is_recomputed = True  # by `with_cp`

    def __init__(self, in_channels: int, out_channels: int) -> None:
        super().__init__()
        self.depthwise = ConvNorm(in_channels, in_channels, 5, depthwise=True, gelu=True)
        self.pointwise = ConvNorm(in_channels, out_channels, gelu=True)

    def forward(self, x: Tensor) -> Tensor:
        return self.pointwise(self.depthwise(x))


class Classifier(nn.Conv2d):
    """A 1×1 convolution that gives class logits.

    Checkpoint loading finds the weights that depend on the class list by this type.

    Args:
        in_channels: The width of the input.
        num_outputs: Output i is class i; any after the last class is void.
    """

    def __init__(self, in_channels: int, num_outputs: int) -> None:
        super().__init__(in_channels, num_outputs, 1)
        init_normal(self.weight, 0.01)
        assert self.bias is not None
        nn.init.zeros_(self.bias)

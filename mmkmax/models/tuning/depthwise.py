"""Depthwise convolutions that train quickly on a CPU."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.nn.grad import conv2d_weight


class _Depthwise(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, kernel: Tensor) -> Tensor:
        ctx.save_for_backward(x, kernel)
        return F.conv2d(x, kernel.to(x), padding=2, groups=len(kernel))

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, Tensor]:
        x, kernel = ctx.saved_tensors
        gradient, channels = gradients[0], len(kernel)
        left, middle, right = (  # shifting the gradient shifts the three columns' offsets
            conv2d_weight(
                x,
                (channels, 1, 5, 3),
                F.pad(gradient, (shift, -shift)) if shift else gradient,
                padding=(2, 1),
                groups=channels,
            )
            for shift in (-1, 0, 1)
        )
        x_gradient = F.conv2d(gradient, kernel.flip(2, 3).to(x), padding=2, groups=channels)
        return x_gradient, torch.cat([left[..., :1], middle, right[..., 2:]], 3).to(kernel)


class DepthwiseConv(nn.Conv2d):
    """A 5×5 depthwise convolution that trains quickly on a CPU.

    There, oneDNN's fast kernel gradient takes only three columns at a time.

    Args:
        channels: The width of the input and the output.
    """

    _on_cpu: Any = _Depthwise

    def __init__(self, channels: int) -> None:
        super().__init__(channels, channels, 5, padding=2, groups=channels, bias=False)
        nn.init.xavier_uniform_(self.weight)

    def forward(self, input: Tensor) -> Tensor:
        if self.training and input.device.type == "cpu":
            with torch.autocast("cpu", enabled=False):  # it follows its input's precision
                return self._on_cpu.apply(input, self.weight)
        return super().forward(input)


class _StridedDepthwise(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, kernel: Tensor) -> Tensor:
        ctx.save_for_backward(x, kernel)
        return F.conv2d(x, kernel.to(x), stride=2, padding=1, groups=len(kernel))

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, Tensor]:
        x, kernel = ctx.saved_tensors
        spaced, channels = torch.zeros_like(x), len(kernel)
        spaced[:, :, ::2, ::2] = gradients[0]
        x_gradient = F.conv2d(spaced, kernel.flip(2, 3).to(x), padding=1, groups=channels)
        own = conv2d_weight(x, kernel.shape, gradients[0], stride=2, padding=1, groups=channels)
        return x_gradient, own.to(kernel)


class StridedDepthwiseConv(DepthwiseConv):
    """A 3×3 depthwise convolution with stride 2 that trains quickly on a CPU.

    There, oneDNN finds its input gradient ten times faster with stride 1.

    Args:
        channels: The width of the input and the output.
    """

    _on_cpu = _StridedDepthwise

    def __init__(self, channels: int) -> None:
        nn.Conv2d.__init__(self, channels, channels, 3, 2, 1, groups=channels, bias=False)

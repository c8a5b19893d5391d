"""A 3×3 convolution in a quarter of the multiplications: Winograd's F(4×4, 3×3).

After Lavin and Gray, "Fast Algorithms for Convolutional Neural Networks" (CVPR 2016). oneDNN no
longer has it for a CPU.
"""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

# 0, 1, −1, ½, −2 and infinity, which lose fewer digits than the usual ±2.
_POINTS = torch.tensor([0, 1, -1, 0.5, -2], dtype=torch.float64)
_LEAST_CHANNELS = 128  # with fewer, the transforms cost what they save
_BAND_VALUES = 2**20


def _powers(count: int) -> Tensor:
    """Evaluates a polynomial with `count` coefficients at the six points: (6, count)."""
    return torch.cat([_POINTS[:, None] ** torch.arange(count), torch.eye(count)[-1:].double()])


def suits_winograd(conv: Any) -> bool:
    geometry = conv.kernel_size, conv.stride, conv.padding, conv.dilation, conv.groups
    return (
        geometry == ((3, 3), (1, 1), (1, 1), (1, 1), 1)
        and min(conv.weight.shape[:2]) >= _LEAST_CHANNELS
        and conv.weight.dtype == torch.float32
    )


class WinogradConv(nn.Module):
    def __init__(self, conv: Any, activation: str) -> None:
        super().__init__()
        self.bias, self.activation = conv.bias, activation
        of_kernels, self._of_inputs, self._of_outputs = (
            torch.kron(one.contiguous(), one.contiguous()).float()
            for one in (_powers(3), _powers(6).inverse().T, _powers(4).T)
        )
        kernels = conv.weight.detach().permute(2, 3, 1, 0).flatten(0, 1)  # (9, C, D)
        self._kernels = torch.tensordot(of_kernels, kernels, 1)

    def forward(self, x: Tensor) -> Tensor:
        batch, channels, height, width = x.shape
        padded = F.pad(x.permute(0, 2, 3, 1), (0, 0, 1, 1 + -width % 4, 1, 1 + -height % 4))
        tiles = padded.unfold(1, 6, 4).unfold(2, 6, 4).permute(4, 5, 0, 1, 2, 3)
        rows, columns = tiles.shape[3:5]
        out = x.new_empty(batch, rows, 4, columns, 4, self._kernels.shape[2])
        step = _BAND_VALUES // (36 * batch * columns * channels) + 1
        for band, result in zip(tiles.split(step, 3), out.permute(2, 4, 0, 1, 3, 5).split(step, 3)):
            products = (self._of_inputs @ band.reshape(36, -1)).view(
                36, -1, channels
            ) @ self._kernels
            sums = (self._of_outputs @ products.view(36, -1)).view(result.shape)
            torch.add(sums, 0 if self.bias is None else self.bias, out=result)
        out = out.view(batch, 4 * rows, 4 * columns, -1)[:, :height, :width]
        activation: Any = dict(relu=F.relu, gelu=F.gelu, none=torch.clone)[self.activation]
        return activation(out).contiguous().permute(0, 3, 1, 2)

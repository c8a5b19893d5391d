"""Wide 3×3 convolutions for a CPU, by Winograd's F(4×4, 3×3), which oneDNN lacks there."""

import math
from functools import cached_property

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from mmkmax.deployment.fusion import FusedConv

# Below either of these, the transforms and the larger kernel cost about what the products save.
_LEAST_CHANNELS, _LEAST_PIXELS = 256, 1024


def _transforms() -> tuple[Tensor, ...]:
    """Derive what turns a 6×6 tile and a 3×3 kernel into 36 factors, and 36 products into 4×4.

    Two polynomials multiply by their values at five points and at infinity, and a convolution is
    the transpose of that.
    """

    def values(terms: int) -> np.ndarray:
        return np.vstack([np.vander([0, 1, -1, 2, -2], terms, increasing=True), np.eye(terms)[-1]])

    sides = np.linalg.inv(values(6)).T, values(3), values(4).T
    return tuple(torch.from_numpy(np.kron(side, side)).float().contiguous() for side in sides)


_OF_TILE, _OF_KERNEL, _OF_PRODUCTS = _transforms()


class WinogradConv(FusedConv):
    """A convolution that takes 36 products for each 4×4 tile of its output, and not 144."""

    @staticmethod
    def suits(conv: FusedConv) -> bool:
        """Tell whether this is a wide and plain 3×3 convolution in float32, with any ReLU."""
        kernel = conv._weight
        is_plain = conv.geometry == ((1, 1), (1, 1), (1, 1), 1) and kernel.shape[2:] == (3, 3)
        is_wide = min(kernel.shape[:2]) >= _LEAST_CHANNELS
        is_float = kernel.dtype == torch.float32
        return is_plain and is_wide and is_float and conv.activation[0] in ("relu", "none")

    @cached_property
    def _factors(self) -> Tensor:  # (36, in, out)
        return torch.einsum("fk,oik->fio", _OF_KERNEL, self._weight.flatten(2)).contiguous()

    def forward(self, x: Tensor, residual: Tensor | None = None) -> Tensor:
        batch, channels, height, width = x.shape
        if residual is not None or height * width < _LEAST_PIXELS or not _has_full_precision():
            return super().forward(x, residual)
        rows, columns = math.ceil(height / 4), math.ceil(width / 4)
        x = F.pad(
            x.permute(0, 2, 3, 1), (0, 0, 1, 4 * columns + 1 - width, 1, 4 * rows + 1 - height)
        )
        x = x.unfold(1, 6, 4).unfold(2, 6, 4).permute(4, 5, 0, 1, 2, 3).reshape(36, -1)
        x = (_OF_TILE @ x).view(36, -1, channels) @ self._factors
        x = (_OF_PRODUCTS @ x.flatten(1)).view(4, 4, batch, rows, columns, -1)
        x = x.permute(2, 3, 0, 4, 1, 5).reshape(batch, 4 * rows, 4 * columns, -1)
        x = (x[:, :height, :width] + self.bias).permute(0, 3, 1, 2)
        return x.relu_() if self.activation[0] == "relu" else x


def _has_full_precision() -> bool:
    """Tell whether matrix products keep float32's digits. The transforms magnify any rounding."""
    if torch.is_autocast_enabled("cpu"):
        return False
    if matmul := getattr(torch.backends.mkldnn, "matmul", None):  # since PyTorch 2.9
        return matmul.fp32_precision in ("none", "ieee")
    return torch.get_float32_matmul_precision() == "highest"

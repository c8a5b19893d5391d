"""Shape helpers.

Maps are (B, C, H, W) in channels-last memory, so a token view of them costs nothing. Cluster
centres are one-column maps, (B, C, N, 1), and so share the pixels' convolutions and norms.
"""

from collections.abc import Sequence

import torch.nn.functional as F
from torch import Tensor


def to_tokens(x: Tensor) -> Tensor:
    """(B, C, H, W) to (B, H·W, C)."""
    return x.permute(0, 2, 3, 1).flatten(1, 2)


def to_map(tokens: Tensor, size: Sequence[int]) -> Tensor:
    """(B, H·W, C) to (B, C, H, W)."""
    return tokens.unflatten(1, tuple(size)).permute(0, 3, 1, 2)


def resize(x: Tensor, size: Sequence[int]) -> Tensor:
    return F.interpolate(x, tuple(size), mode="bilinear", align_corners=True)

"""Shape helpers.

Maps are (B, C, H, W) in channels-last memory, so a token view of them costs nothing. Cluster
centres are one-column maps, (B, C, N, 1), and so share the pixels' convolutions and norms.
"""

from collections.abc import Callable, Sequence

import torch.nn.functional as F
from torch import Tensor


def to_tokens(x: Tensor) -> Tensor:
    """View a map, (B, C, H, W), as tokens, (B, H·W, C)."""
    return x.permute(0, 2, 3, 1).flatten(1, 2)


def to_map(tokens: Tensor, size: Sequence[int]) -> Tensor:
    """View tokens, (B, H·W, C), as a map of `size`, (B, C, H, W)."""
    return tokens.unflatten(1, tuple(size)).permute(0, 3, 1, 2)


def resize(x: Tensor, size: Sequence[int]) -> Tensor:
    """Resize a map to `size` bilinearly, with aligned corners."""
    return F.interpolate(x, tuple(size), mode="bilinear", align_corners=True)


def resized_at(x: Tensor, size: Sequence[int], pixels: Tensor) -> Tensor:
    """Give a few tokens, (B, k, C), of `resize(x, size)` without computing all the others.

    `grid_sample` does this too, but has no deterministic gradient on CUDA.

    Args:
        x: The map, (B, C, h, w).
        size: The resized map's height and width.
        pixels: Flat indices into the resized map, (B, k).
    """
    tokens, (height, width) = to_tokens(x), x.shape[2:]

    def read(indices: Tensor) -> Tensor:
        return tokens.gather(1, indices[..., None].expand(-1, -1, tokens.shape[2]))

    if (height, width) == tuple(size):
        return read(pixels)
    rows = neighbours(pixels // size[1], height, size[0])
    columns = neighbours(pixels % size[1], width, size[1])
    return bilinear(lambda row, column: read(row * width + column), rows, columns)


def bilinear(
    read: Callable[[Tensor, Tensor], Tensor], rows: Sequence[Tensor], columns: Sequence[Tensor]
) -> Tensor:
    """Blend the four values around each of some positions.

    Args:
        read: Gives the values, (..., C), at integer rows and columns.
        rows, columns: The positions' `neighbours` along each axis.
    """
    (top, bottom, down), (left, right, across) = rows, columns

    def blend(first: Tensor, second: Tensor, weight: Tensor) -> Tensor:
        return first.lerp(second, weight[..., None].to(first))

    upper, lower = (blend(read(row, left), read(row, right), across) for row in (top, bottom))
    return blend(upper, lower, down)


def neighbours(positions: Tensor, source: int, target: int) -> tuple[Tensor, Tensor, Tensor]:
    """Give the two source indices of each position of a resized axis, and the second's weight.

    Args:
        positions: Indices along the resized axis, whose corners are aligned with the source's.
        source, target: The axis' length before and after.
    """
    exact = positions.double() * (source - 1) / max(target - 1, 1)
    low = exact.long()
    return low, (low + 1).clamp(max=source - 1), exact - low

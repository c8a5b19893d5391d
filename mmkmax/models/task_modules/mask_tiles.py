"""Mask probabilities at the original size, a few rows at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from mmkmax.models.layers.maps import neighbours

# A CPU's tile stays in its cache; a GPU's must be large enough to fill it.
_CPU_TILE_PIXELS = 2**13
_GPU_TILE_PIXELS = 2**19


class Geometry(NamedTuple):
    """Sizes, each (height, width)."""

    padded: tuple[int, ...]  # the network's input
    resized: tuple[int, ...]  # the image within it
    original: tuple[int, ...]


def _bilinear(positions: Tensor, source: int, target: int) -> tuple[Tensor, Tensor]:
    """The two source indices and weights of target positions, with aligned corners."""
    low, high, weight = neighbours(positions, source, target)
    return torch.stack([low, high], -1), torch.stack([1 - weight, weight], -1)


def _taps(source: int, padded: int, resized: int, original: int) -> tuple[Tensor, Tensor]:
    """Resize, crop and resize along one axis as a single four-tap filter, each (original, 4)."""
    between, outer_weights = _bilinear(torch.arange(original), resized, original)
    indices, inner_weights = _bilinear(between, source, padded)
    return indices.flatten(1), (inner_weights * outer_weights[..., None]).flatten(1).float()


def _filter(rows: Tensor, indices: Tensor, weights: Tensor) -> Tensor:
    return F.embedding_bag(indices, rows, per_sample_weights=weights, mode="sum")


def probability_tiles(mask_logits: Tensor, geometry: Geometry) -> Iterator[tuple[slice, Tensor]]:
    """Yield a span of the flattened original image and its softmax over queries, (pixels, N).

    This equals resizing the (N, h, w) logits to the padded input, cropping them, and resizing
    again, but neither large tensor ever exists.
    """
    num_queries, _, source_width = mask_logits.shape
    height, width = geometry.original
    device = mask_logits.device
    (y_indices, y_weights), (x_indices, x_weights) = (
        [part.to(device) for part in _taps(*sizes)]
        for sizes in zip(mask_logits.shape[1:], *geometry)
    )
    tile_pixels = _CPU_TILE_PIXELS if device.type == "cpu" else _GPU_TILE_PIXELS
    tile_rows = min(height, max(1, tile_pixels // max(width, source_width)))
    row_starts = torch.arange(tile_rows, device=device)[:, None, None] * source_width
    x_indices, x_weights = (row_starts + x_indices).flatten(0, 1), x_weights.repeat(tile_rows, 1)

    source_rows = mask_logits.detach().float().permute(1, 2, 0).flatten(1).contiguous()
    for top in range(0, height, tile_rows):
        rows = slice(top, top + tile_rows)
        tall = _filter(source_rows, y_indices[rows], y_weights[rows])  # (rows, w·N)
        pixels = len(tall) * width
        logits = _filter(tall.view(-1, num_queries), x_indices[:pixels], x_weights[:pixels])
        yield slice(top * width, top * width + pixels), logits.softmax(1)

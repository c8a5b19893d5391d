"""Mask probabilities at the original size, a few rows at a time."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from mmkmax.models.layers.maps import neighbours

# A CPU's tile stays in its cache; a GPU's must be large enough to fill it.
_CPU_TILE_PIXELS = 2**13
_GPU_TILE_PIXELS = 2**19
_ROUNDING = 1e-4  # of a logit
_FEW_QUERIES = 32

Pixels = slice | Tensor  # of the flattened original image: a span of them, or their indices


class Geometry(NamedTuple):
    """The three sizes of an image on its way through the model, each (height, width)."""

    padded: tuple[int, ...]  # the network's input
    resized: tuple[int, ...]  # the image within it
    original: tuple[int, ...]


def _bilinear(positions: Tensor, source: int, target: int) -> tuple[Tensor, Tensor]:
    """Find the two source indices and weights of target positions, with aligned corners."""
    low, high, weight = neighbours(positions, source, target)
    return torch.stack([low, high], -1), torch.stack([1 - weight, weight], -1)


def _taps(source: int, padded: int, resized: int, original: int) -> tuple[Tensor, Tensor]:
    """Resize, crop and resize along one axis as a single four-tap filter, each (original, 4)."""
    between, outer_weights = _bilinear(torch.arange(original), resized, original)
    indices, inner_weights = _bilinear(between, source, padded)
    return indices.flatten(1), (inner_weights * outer_weights[..., None]).flatten(1).float()


def _filter(rows: Tensor, indices: Tensor, weights: Tensor) -> Tensor:
    return F.embedding_bag(indices, rows, per_sample_weights=weights, mode="sum")


def _softmax(logits: Tensor) -> Tensor:
    """Take the softmax of (pixels, K). A CPU is several times slower along short rows."""
    if logits.device.type == "cpu" and logits.shape[1] < _FEW_QUERIES:
        return logits.T.contiguous().softmax(0).T
    return logits.softmax(1)


def probability_tiles(mask_logits: Tensor, geometry: Geometry) -> Iterator[tuple[Pixels, Tensor]]:
    """Yield a span of the flattened original image and its softmax over queries, (pixels, N).

    This equals resizing the (N, h, w) logits to the padded input, cropping them, and resizing
    again, but neither large tensor ever exists.
    """
    source = mask_logits.detach().float().permute(1, 2, 0).contiguous()
    for span, rows, resize in _bands(mask_logits, geometry):
        yield span, _softmax(resize(source[rows]))


def sparse_probability_tiles(
    mask_logits: Tensor, geometry: Geometry, wanted: Tensor | None = None
) -> Iterator[tuple[Pixels, Tensor, Tensor]]:
    """Yield some pixels, the softmax of only the K queries that reach them, and their indices.

    Away from its thing, each of the seeded head's queries has the pixel's lowest logit. So of
    hundreds, all but a few are alike, and one column can stand for them in the softmax. `wanted`
    flags the pixels to compute, if not all.
    """
    source = mask_logits.detach().float().permute(1, 2, 0).contiguous()
    for pixels, rows, resize in _bands(mask_logits, geometry, wanted):
        logits, floor = source[rows], source[rows].amin(2, keepdim=True)
        is_low = (logits - floor).flatten(0, 1).amax(0) <= _ROUNDING
        queries = (~is_low).nonzero()[:, 0]
        if others := len(mask_logits) - len(queries):
            logits = torch.cat([logits.index_select(2, queries), floor + math.log(others)], 2)
        yield pixels, _softmax(resize(logits))[:, : len(queries)], queries


def interior_labels(cells: Tensor, geometry: Geometry) -> Tensor:
    """Give each original pixel the label that all the cells which it blends share, or else -1.

    A query that leads in all those cells also leads in their blend, so only the pixels near an edge
    need to be resized. `cells` are (h, w), and the result is flat.
    """
    for axis in (1, 0):
        taps = _taps(cells.shape[axis], *(size[axis] for size in geometry))[0]
        first, last = taps.to(cells.device).aminmax(dim=1)
        own, shared = torch.arange(cells.shape[axis], device=cells.device), cells.short()
        for step in range(1, int((last - first).max()) + 1):
            further = cells.index_select(axis, (own + step).clamp(max=len(own) - 1))
            shared = shared.where(cells == further, -1)
        cells = shared.index_select(axis, first)
    return cells.flatten()


def top_queries(mask_logits: Tensor, geometry: Geometry) -> Tensor:
    """Find the query with the highest logit at each pixel of the flattened original image."""
    source = mask_logits.detach().float().permute(1, 2, 0).contiguous()
    queries = interior_labels(source.argmax(2), geometry)
    for pixels, rows, resize in _bands(mask_logits, geometry, queries < 0):
        queries[pixels] = resize(source[rows]).argmax(1).short()
    return queries.long()


def _bands(
    mask_logits: Tensor, geometry: Geometry, wanted: Tensor | None = None
) -> Iterator[tuple[Pixels, slice, Callable[[Tensor], Tensor]]]:
    """Yield some pixels, the rows that they come from, and what resizes those to (pixels, K)."""
    source_width, device = mask_logits.shape[2], mask_logits.device
    height, width = geometry.original
    y_taps, x_taps = (_taps(*sizes) for sizes in zip(mask_logits.shape[1:], *geometry))
    taps = (part.to(device, non_blocking=True) for part in (*y_taps, *x_taps))
    y_indices, y_weights, x_indices, x_weights = taps
    tile_pixels = _CPU_TILE_PIXELS if device.type == "cpu" else _GPU_TILE_PIXELS
    if wanted is not None and 4 * wanted.count_nonzero() < len(wanted):
        tile_pixels *= 4
    tile_rows = min(height, max(1, tile_pixels // max(width, source_width)))
    row_starts = torch.arange(tile_rows, device=device)[:, None, None] * source_width
    x_indices, x_weights = (row_starts + x_indices).flatten(0, 1), x_weights.repeat(tile_rows, 1)

    def resize(rows: slice, first: int, own: Pixels, logits: Tensor) -> Tensor:
        tall = _filter(logits.flatten(1), y_indices[rows] - first, y_weights[rows])  # (rows, w·K)
        return _filter(tall.view(-1, logits.shape[2]), x_indices[own], x_weights[own])

    for top in range(0, height, tile_rows):
        rows = slice(top, min(top + tile_rows, height))
        start, end = top * width, rows.stop * width
        own: Pixels = slice(end - start)
        pixels: Pixels = slice(start, end)
        if wanted is not None:
            if not len(found := wanted[pixels].nonzero()[:, 0]):
                continue
            own, pixels = found, start + found
        first, last = map(int, y_taps[0][rows].aminmax())
        yield pixels, slice(first, last + 1), partial(resize, rows, first, own)

"""The k-means update for inference.

The value projection is affine, so it can take each cluster's mean, not each of its pixels.
"""

import torch
from torch import Tensor

from mmkmax.models.layers.kmeans import KMeansLayer
from mmkmax.models.layers.maps import to_map, to_tokens


class SumFirstKMeansLayer(KMeansLayer):
    """A k-means layer that adds up each cluster's pixels before it projects them."""

    def cluster_sums(self, mask_logits: Tensor, pixel_embedding: Tensor) -> Tensor:
        batch, count = mask_logits.shape[:2]
        first = count * torch.arange(batch, device=mask_logits.device)[:, None]
        clusters = (to_tokens(mask_logits).argmax(2) + first).flatten()
        pixels = to_tokens(pixel_embedding).flatten(0, 1).float()
        sums = pixels.new_zeros(batch * count, pixels.shape[1]).index_add_(0, clusters, pixels)
        sizes = clusters.bincount(minlength=len(sums)).view(batch, count, 1)
        return _projected(self, sums.view(batch, count, -1), sizes, pixel_embedding)


class ProductKMeansLayer(KMeansLayer):
    """A k-means layer to export, which adds up the pixels by a matrix product.

    A runtime may scatter slowly or not at all, and add up in half precision.
    """

    def cluster_sums(self, mask_logits: Tensor, pixel_embedding: Tensor) -> Tensor:
        clusters = torch.arange(mask_logits.shape[1], device=mask_logits.device)[:, None]
        members = (to_tokens(mask_logits).argmax(2)[:, None] == clusters).float()  # (B, N, h·w)
        with torch.autocast(members.device.type, enabled=False):
            sums = members @ to_tokens(pixel_embedding).float()
        return _projected(self, sums, members.sum(2, keepdim=True), pixel_embedding)


def _projected(layer: KMeansLayer, sums: Tensor, sizes: Tensor, like: Tensor) -> Tensor:
    """Project the clusters' sums, (B, N, C), of `sizes` pixels, (B, N, 1), to (B, C, N, 1)."""
    means = to_map(sums / sizes.clamp(min=1), (-1, 1))
    counts = sizes.clamp(max=1) if layer.averages else sizes
    return layer.pixel_value(means.to(like.dtype)).float() * counts[:, None]

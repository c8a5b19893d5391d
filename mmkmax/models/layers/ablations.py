"""The pixel-cluster interactions that the paper compares k-means cross-attention with."""

from typing import Any

import torch
from mmdet.registry import MODELS
from torch import Tensor

from mmkmax.models.layers.attention import Attention
from mmkmax.models.layers.cluster_layer import ClusterLayer, LayerOutput
from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.layers.kmeans import KMeansLayer
from mmkmax.models.layers.maps import to_map, to_tokens
from mmkmax.models.layers.predictor import Predictor


def _join(pixels: Tensor, centers: Tensor) -> Tensor:
    return to_map(torch.cat([to_tokens(pixels), to_tokens(centers)], 1), (-1, 1))


@MODELS.register_module()
class CrossAttentionLayer(ClusterLayer):
    """Equation 4: the centres attend to pixels and centres alike, under one softmax.

    Args:
        args, kwargs: Those of `ClusterLayer`.
        deep_supervision: Give the layer a prediction, and so losses, of its own.
    """

    def __init__(self, *args: Any, deep_supervision: bool = False, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.pixel_key = self.projection(self.key_channels)
        widths = self.channels, self.channels, self.embed_channels, self.num_classes
        self.predictor = Predictor(*widths) if deep_supervision else None

    def forward(self, pixels: Tensor, centers: Tensor) -> LayerOutput:
        pixel_embedding, center_embedding = self.embed(pixels, centers)
        queries, keys, values = self.queries_keys_values(center_embedding)
        all_keys = _join(self.pixel_key(pixel_embedding), keys)
        all_values = _join(self.pixel_value(pixel_embedding), values)
        prediction = None
        if self.predictor is not None:
            prediction = self.predictor(pixel_embedding, center_embedding, center_embedding)
        return LayerOutput(
            self.update_pixels(pixels, pixel_embedding, keys, values),
            self.attend(centers, queries, all_keys, all_values),
            prediction,
        )


class _DualPath(ClusterLayer):
    """Adds the way back: pixels attend to the centres."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.pixel_query = self.projection(self.key_channels)
        self.pixel_attention = Attention(self.channels, self.num_heads)
        self.pixel_output = ConvNorm(self.channels, self.pixel_channels, norm_weight=0)

    def update_pixels(
        self, pixels: Tensor, embedding: Tensor, keys: Tensor, values: Tensor
    ) -> Tensor:
        retrieved = self.pixel_attention(self.pixel_query(embedding), keys, values)
        return pixels + self.drop_path(self.pixel_output(retrieved))


@MODELS.register_module()
class DualPathCrossAttentionLayer(_DualPath, CrossAttentionLayer):
    """Cross-attention both ways, as in MaX-DeepLab. It takes `CrossAttentionLayer`'s arguments."""


@MODELS.register_module()
class DualPathKMeansLayer(_DualPath, KMeansLayer):
    """A `KMeansLayer`, with the same arguments, whose pixels also attend to the centres."""

"""What every pixel-cluster interaction shares."""

from typing import NamedTuple

import torch.nn.functional as F
from mmcv.cnn.bricks import DropPath
from torch import Tensor, nn

from mmkmax.models.layers.attention import Attention
from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.layers.predictor import Prediction
from mmkmax.models.tuning.activations import gelu


class LayerOutput(NamedTuple):
    """The pixels and the centres after a layer, and any prediction that it made."""

    pixels: Tensor
    centers: Tensor
    prediction: Prediction | None  # for deep supervision


class ClusterLayer(nn.Module):
    """The base of the layers that update the cluster centres from the pixels.

    Subclasses implement `forward(pixels, centers) -> LayerOutput` from its parts.

    Args:
        pixel_channels: The width of the pixels.
        num_classes: The number of classes, without void.
        channels: The width of the centres and of the values.
        embed_channels: The width at which pixels and centres are compared for the masks.
        key_channels: The width of the queries and the keys.
        feedforward_channels: The hidden width of the feed-forward network.
        num_heads: The number of attention heads.
        drop_path: How often training skips each residual branch.
    """

    is_recomputed = True  # by `with_cp`
    absent_centers: Tensor | None = None  # (B, N): those that only fill a seeded head's batch

    def __init__(
        self,
        pixel_channels: int,
        num_classes: int,
        channels: int = 256,
        embed_channels: int = 128,
        key_channels: int = 128,
        feedforward_channels: int = 2048,
        num_heads: int = 8,
        drop_path: float = 0.0,
    ) -> None:
        super().__init__()
        self.pixel_channels, self.num_classes = pixel_channels, num_classes
        self.channels, self.embed_channels = channels, embed_channels
        self.key_channels, self.num_heads = key_channels, num_heads
        self.pixel_input = ConvNorm(pixel_channels, channels, gelu=True)
        self.center_input = ConvNorm(channels, channels, gelu=True)
        self.pixel_value = self.projection(channels)
        self.center_qkv = self.projection(2 * key_channels + channels)
        self.attention = Attention(channels, num_heads)
        self.attention_output = ConvNorm(channels, channels, norm_weight=0)
        self.feedforward = nn.Sequential(
            ConvNorm(channels, feedforward_channels, gelu=True),
            ConvNorm(feedforward_channels, channels, norm_weight=0),
        )
        self.drop_path = DropPath(drop_path)

    def projection(self, out_channels: int) -> ConvNorm:
        """Make a query, key or value projection."""
        return ConvNorm(self.channels, out_channels, std=self.channels**-0.5)

    def embed(self, pixels: Tensor, centers: Tensor) -> tuple[Tensor, Tensor]:
        """Project the pixels and the centres to the layer's own width."""
        return self.pixel_input(gelu(pixels)), self.center_input(centers)

    def queries_keys_values(self, center_embedding: Tensor) -> tuple[Tensor, ...]:
        """Project the embedded centres for self-attention."""
        widths = (self.key_channels, self.key_channels, self.channels)
        return self.center_qkv(center_embedding).split(widths, 1)

    def attend(
        self,
        centers: Tensor,
        queries: Tensor,
        keys: Tensor,
        values: Tensor,
        is_absent: Tensor | None = None,
    ) -> Tensor:
        """Update the centres by attention, then by the feed-forward network."""
        if is_absent is None and self.absent_centers is not None and keys.shape[3] == 1:
            # A column of keys ends with the centres'.
            is_absent = F.pad(self.absent_centers, (keys.shape[2] - centers.shape[2], 0))
        update = self.attention_output(self.attention(queries, keys, values, is_absent))
        centers = gelu(centers + self.drop_path(update))
        return gelu(centers + self.drop_path(self.feedforward(centers)))

    def update_pixels(
        self, pixels: Tensor, embedding: Tensor, keys: Tensor, values: Tensor
    ) -> Tensor:
        """Give the pixels after this layer, which only dual-path layers change."""
        return pixels

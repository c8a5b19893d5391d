"""From pixel features and cluster centres to masks and classes."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from mmkmax.models.layers.conv import Classifier, ConvNorm, SeparableConv
from mmkmax.models.layers.maps import to_map, to_tokens
from mmkmax.models.layers.norm import BatchNorm


class Prediction(NamedTuple):
    """Each query's class and mask logits, with the pixel features that gave the masks."""

    class_logits: Tensor  # (B, N, C + 1), void last
    mask_logits: Tensor  # (B, N, h, w)
    pixel_features: Tensor  # (B, D, h, w), of unit length

    def plus(self, class_logits: Tensor, mask_logits: Tensor) -> "Prediction":
        """Add a prior's logits to these."""
        return self._replace(
            class_logits=self.class_logits + class_logits,
            mask_logits=self.mask_logits + mask_logits,
        )


class Predictor(nn.Module):
    """Predicts a mask and a class for each cluster centre.

    Args:
        pixel_channels: The width of the pixels.
        channels: The width of the centres.
        embed_channels: The width at which pixels and centres are compared.
        num_classes: The number of classes, without void.
    """

    void_prior: Tensor

    def __init__(
        self, pixel_channels: int, channels: int, embed_channels: int, num_classes: int
    ) -> None:
        super().__init__()
        self.pixel_conv = SeparableConv(pixel_channels, channels)
        self.pixel_embed = ConvNorm(channels, embed_channels, bias=True, std=0.01)
        self.mask_embed = ConvNorm(channels, embed_channels)
        self.mask_norm = BatchNorm(1)
        self.classifier = Classifier(channels, num_classes + 1)
        # Queries start as void with probability 0.9. Checkpoints do not include this offset.
        void_prior = torch.tensor([0.0] * num_classes + [math.log(9 * num_classes)])
        self.register_buffer("void_prior", void_prior, persistent=False)

    def forward(self, pixels: Tensor, mask_centers: Tensor, class_centers: Tensor) -> Prediction:
        size = pixels.shape[2:]
        features = F.normalize(to_tokens(self.pixel_embed(self.pixel_conv(pixels))), dim=2)
        affinity = features @ to_tokens(self.mask_embed(mask_centers)).mT  # (B, h·w, N)
        return Prediction(
            to_tokens(self.classifier(class_centers)) + self.void_prior,
            to_map(self.mask_norm(affinity[:, None]).squeeze(1), size),
            to_map(features, size),
        )

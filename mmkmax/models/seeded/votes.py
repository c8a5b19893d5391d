"""What each pixel says of the object that it lies in."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from mmkmax.models.layers.conv import Classifier, ConvNorm
from mmkmax.models.layers.maps import resize, to_tokens

_LOG_SPREADS = -2.0, 6.0


class Votes(NamedTuple):
    """Each pixel's class, and where it puts its object's centre.

    The maps are in float32. Lengths are in the maps' own pixels, as (y, x).
    """

    class_logits: Tensor  # (B, C, h, w)
    offsets: Tensor  # (B, 2, h, w), to the object's centre
    spreads: Tensor  # (B, 2, h, w): how far from it the object's votes may fall

    def centers(self) -> Tensor:
        """Give the point that each pixel votes for, (B, h·w, 2)."""
        return positions(self.offsets.shape[2:], self.offsets.device) + to_tokens(self.offsets)

    def enlarged(self, factor: int) -> "Votes":
        if factor == 1:
            return self
        size = enlarged_size(self.offsets, factor)
        classes, offsets = resize(self.class_logits, size), resize(self.offsets, size)
        return Votes(classes, factor * offsets, factor * resize(self.spreads.log(), size).exp())

    def flipped(self, axes: Sequence[int]) -> "Votes":
        classes, offsets, spreads = (maps.flip(tuple(axes)) for maps in self)
        axes = [axis % 4 for axis in axes]
        parts = [-part if axis in axes else part for axis, part in zip((2, 3), offsets.unbind(1))]
        return Votes(classes, torch.stack(parts, 1), spreads)

    def mean(self) -> "Votes":
        """Average votes that are stacked along a first axis."""
        classes, offsets, spreads = self
        return Votes(classes.mean(0), offsets.mean(0), spreads.log().mean(0).exp())


def enlarged_size(maps: Tensor, factor: int) -> list[int]:
    """Give the size at which maps are finer by a whole factor, and keep their cells' centres.

    Args:
        maps: (B, C, h, w).
        factor: How many times finer.
    """
    return [factor * (side - 1) + 1 for side in maps.shape[2:]]


def positions(size: Sequence[int], device: torch.device) -> Tensor:
    """Give the (y, x) of each pixel of a map, (h·w, 2).

    Args:
        size: The map's height and width.
        device: Where to make them.
    """
    axes = [torch.arange(side, device=device).float() for side in size]
    return torch.stack(torch.meshgrid(*axes, indexing="ij"), 2).flatten(0, 1)


def closeness(points: Tensor, centers: Tensor, spreads: Tensor) -> Tensor:
    """Evaluate each centre's Gaussian, which is 1 at its peak, at each point: (B, P, N).

    Args:
        points: Their (y, x), (B, P, 2).
        centers, spreads: The Gaussians' means and standard deviations, each (B, N, 2).
    """
    down, across = (
        (points[:, :, None, axis] - centers[:, None, :, axis]) / spreads[:, None, :, axis]
        for axis in (0, 1)
    )
    # A CPU is slow on the tiny numbers that the clamp leaves out.
    return (-0.5 * (down * down + across * across).clamp(max=40)).exp()


class Voter(nn.Module):
    """Predicts each pixel's `Votes` from its features.

    Args:
        in_channels: The width of the features.
        channels: The width of the convolution that gives the offsets and spreads.
        num_classes: The number of classes.
    """

    def __init__(self, in_channels: int, channels: int, num_classes: int) -> None:
        super().__init__()
        self.classifier = Classifier(in_channels, num_classes)
        self.spatial = ConvNorm(
            in_channels, channels, 3, gelu=True, std=(2 / 9 / in_channels) ** 0.5
        )
        self.geometry = nn.Conv2d(channels, 4, 1)
        for parameter in self.geometry.parameters():
            nn.init.zeros_(parameter)

    def forward(self, pixels: Tensor) -> Votes:
        pixels = F.gelu(pixels)
        directions, log_spreads = self.geometry(self.spatial(pixels)).float().chunk(2, 1)
        spreads = 2 * log_spreads.clamp(*_LOG_SPREADS).exp()
        # In units of the spread, so that large and small objects need numbers of one size.
        return Votes(self.classifier(pixels).float(), 2 * directions * spreads, spreads)

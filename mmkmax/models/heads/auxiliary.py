"""Semantic heads on the backbone's outputs, used in training only."""

from collections.abc import Callable, Sequence
from typing import Literal

import torch
import torch.nn.functional as F
from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.models.layers.conv import Classifier, ConvNorm, SeparableConv
from mmkmax.models.layers.maps import resize

_ACTIVATIONS: dict[bool | str, Callable[[Tensor], Tensor]] = {True: F.gelu, "relu": F.relu}


class _ASPP(nn.Module):
    def __init__(self, in_channels: int, channels: int, rates: Sequence[int]) -> None:
        super().__init__()
        self.branches = nn.ModuleList([ConvNorm(in_channels, channels, gelu=True)])
        self.branches.extend(
            ConvNorm(in_channels, channels, 3, dilation=rate, gelu=True) for rate in rates
        )
        self.pooled = ConvNorm(in_channels, channels, gelu=True)
        self.project = ConvNorm((len(rates) + 2) * channels, channels, gelu=True)

    def forward(self, x: Tensor) -> Tensor:
        branches = [branch(x) for branch in self.branches]
        pooled = self.pooled(x.mean((2, 3), keepdim=True)).expand_as(branches[0])
        joined = torch.cat([*branches, pooled], 1)
        return self.project(joined.contiguous(memory_format=torch.channels_last))


@MODELS.register_module()
class ASPPAuxiliaryHead(nn.Module):
    """Predicts each pixel's class by ASPP at stride 32, then a decoder over strides 8 and 4.

    It is the paper's auxiliary head for COCO and ADE20K.

    Args:
        in_channels: Of the backbone's outputs, finest first.
        num_classes: The number of classes, without void.
        channels: The width of the ASPP and of the decoder.
        skip_channels: The widths to which the outputs at strides 8 and 4 are projected.
        rates: The dilations of the ASPP's 3×3 branches.
        dropout: The share of the ASPP's output that training drops.
        activate_skips: For backbones whose outputs are un-activated: True for GELU, or "relu".
    """

    def __init__(
        self,
        in_channels: Sequence[int],
        num_classes: int,
        channels: int = 256,
        skip_channels: Sequence[int] = (64, 32),
        rates: Sequence[int] = (6, 12, 18),
        dropout: float = 0.1,
        activate_skips: bool | Literal["relu"] = False,
    ) -> None:
        super().__init__()
        if activate_skips and activate_skips not in _ACTIVATIONS:
            raise InputError(f"`activate_skips` is {activate_skips!r}, not True, False or 'relu'")
        self.activate_skips = activate_skips
        self.aspp = _ASPP(in_channels[-1], channels, rates)
        self.dropout = nn.Dropout(dropout)
        self.skips = nn.ModuleList(
            ConvNorm(wide, narrow, gelu=True)
            for wide, narrow in zip(in_channels[-3::-1], skip_channels)
        )
        self.fusions = nn.ModuleList(
            SeparableConv(channels + narrow, channels) for narrow in skip_channels
        )
        self.output = SeparableConv(channels, channels)
        self.classifier = Classifier(channels, num_classes + 1)  # the last is never a target

    def forward(self, features: Sequence[Tensor]) -> Tensor:
        x = self.dropout(self.aspp(features[-1]))
        for feature, project, fuse in zip(features[-3::-1], self.skips, self.fusions):
            if self.activate_skips:
                feature = _ACTIVATIONS[self.activate_skips](feature)
            skip = project(feature)
            x = fuse(torch.cat([resize(x, skip.shape[2:]), skip], 1))
        return self.classifier(self.output(x))


@MODELS.register_module()
class CoarseAuxiliaryHead(nn.Module):
    """Predicts each pixel's class by one separable convolution at stride 32, as for Cityscapes.

    Args:
        in_channels: Of the backbone's outputs, finest first.
        num_classes: The number of classes, without void.
        channels: The width of the convolution.
    """

    def __init__(self, in_channels: Sequence[int], num_classes: int, channels: int = 256) -> None:
        super().__init__()
        self.output = SeparableConv(in_channels[-1], channels)
        self.classifier = Classifier(channels, num_classes)

    def forward(self, features: Sequence[Tensor]) -> Tensor:
        return self.classifier(self.output(features[-1]))

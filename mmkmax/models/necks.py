"""A neck, which gives a head several scales from a backbone that has only one."""

from collections.abc import Sequence

import torch.nn.functional as F
from mmengine.registry import MODELS
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.layers.norm import BatchNorm, set_momentum


@MODELS.register_module()
class TokenPyramid(nn.Module):
    """Makes maps at the strides 4 to 32 from a plain ViT's map at stride 16, as in ViTDet.

    A transposed convolution can tell the parts of a patch apart, which a resize could not.

    Args:
        in_channels: The width of the ViT's map.
        channels: The widths of the four maps, finest first.
    """

    def __init__(self, in_channels: int, channels: Sequence[int] = (96, 192, 384, 384)) -> None:
        super().__init__()
        if len(channels) != 4:
            raise InputError(f"`channels` is {channels}, not a width for each of 4 strides")
        self.out_channels = list(channels)
        finest, fine, middle, coarse = channels
        self.project = ConvNorm(in_channels, middle)
        self.coarser = ConvNorm(middle, coarse, 3, stride=2, std=(2 / 9 / middle) ** 0.5)
        self.finer, self.finest = (  # n cells become 2n − 1
            nn.Sequential(nn.ConvTranspose2d(wide, narrow, 3, 2, 1, bias=False), BatchNorm(narrow))
            for wide, narrow in ((middle, fine), (fine, finest))
        )
        set_momentum(self, 0.1)

    def forward(self, features: Sequence[Tensor]) -> tuple[Tensor, ...]:
        (tokens,) = features
        middle = self.project(tokens)
        fine = self.finer(F.gelu(middle))
        return self.finest(F.gelu(fine)), fine, middle, self.coarser(F.gelu(middle))

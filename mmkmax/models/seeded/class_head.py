"""What is left of a seeded head where there are no things: each pixel's class."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.models.building import Config, build, refuse_unknown
from mmkmax.models.layers.conv import Classifier, ConvNorm
from mmkmax.models.layers.maps import resize
from mmkmax.models.layers.norm import set_momentum
from mmkmax.models.losses.class_weights import check_class_weights
from mmkmax.models.seeded.clustering import logits_of
from mmkmax.models.seeded.head import checked_zoom, pixel_maps
from mmkmax.models.seeded.votes import enlarged_size
from mmkmax.models.task_modules.targets import Targets

_FINE_CHANNELS = 8


class ClassVotes(NamedTuple):
    """Each pixel's class alone, with the methods of `Votes`."""

    class_logits: Tensor  # (B, C, h, w)

    def flipped(self, axes: Sequence[int]) -> "ClassVotes":
        return ClassVotes(self.class_logits.flip(tuple(axes)))

    def mean(self) -> "ClassVotes":
        return ClassVotes(self.class_logits.mean(0))


class _ClassVoter(nn.Module):
    """Classifies each cell. With `upscale`, a sub-pixel convolution corrects that within cells."""

    def __init__(self, in_channels: int, num_classes: int, upscale: int) -> None:
        super().__init__()
        self.classifier, self.upscale = Classifier(in_channels, num_classes), upscale
        if upscale > 1:
            self.fine = nn.Sequential(
                ConvNorm(in_channels, _FINE_CHANNELS * upscale**2),
                nn.PixelShuffle(upscale),
                Classifier(_FINE_CHANNELS, num_classes),
            )

    def forward(self, pixels: Tensor) -> ClassVotes:
        pixels = F.gelu(pixels)
        logits = self.classifier(pixels).float()
        if self.upscale > 1:  # n cells become upscale · (n − 1) + 1, with each centred on its own
            before = self.upscale // 2
            fine = F.pad(self.fine(pixels), (-before, before + 1 - self.upscale) * 2)
            logits = resize(logits, fine.shape[2:]) + fine
        return ClassVotes(logits)


@MODELS.register_module()
class PixelClassHead(nn.Module):
    """A head that gives each pixel a class, for data with no things to tell apart.

    Args:
        in_channels: Of the backbone's outputs, finest first.
        num_classes: The number of classes. The model supplies it.
        pixel_decoder: The config of the pixel path.
        loss_pixels: The config of the loss on each pixel's class.
        upscale: The output is this many times finer than the last stage: 1, 2 or 4.
        bn_momentum: For every batch norm in the head.
        loss_zoom: The loss sees the output enlarged this many times, as for `SeededHead`.
        unknown: Any other setting is refused.
    """

    votes_type = ClassVotes

    def __init__(
        self,
        in_channels: Sequence[int],
        num_classes: int,
        pixel_decoder: Config,
        loss_pixels: Config,
        upscale: int = 1,
        bn_momentum: float = 0.1,
        loss_zoom: int = 1,
        **unknown: Any,
    ) -> None:
        super().__init__()
        refuse_unknown(unknown, "`loss_pixels`")
        self.pixel_decoder = build(pixel_decoder, in_channels=in_channels)
        if type(upscale) is not int or upscale not in (1, 2, 4):
            raise InputError(f"`upscale` is {upscale!r}, not 1, 2 or 4")
        self.voter = _ClassVoter(self.pixel_decoder.out_channels[-1], num_classes, upscale)
        self.loss_pixels, self.loss_zoom = build(loss_pixels), checked_zoom(loss_zoom)
        check_class_weights(self, num_classes)
        set_momentum(self, bn_momentum)

    def forward(self, features: Sequence[Tensor]) -> ClassVotes:
        return self.voter(pixel_maps(self.pixel_decoder, features)[-1])

    def dense(self, features: Sequence[Tensor]) -> tuple[ClassVotes, Sequence[Tensor]]:
        return self(features), ()

    def loss(self, features: Sequence[Tensor], targets: Targets) -> dict[str, Tensor]:
        (logits,) = self(features)
        size = enlarged_size(logits, self.loss_zoom)
        with torch.autocast(targets.ids.device.type, enabled=False):
            return dict(loss_pixels=self.loss_pixels(resize(logits, size), targets.subsample(size)))

    def predict(self, features: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        return self.cluster(self(features))

    def cluster(self, votes: ClassVotes) -> tuple[Tensor, Tensor]:
        """Give a sure query for each class, whose mask logits are that class's."""
        (logits,) = votes
        sure = torch.eye(self.voter.classifier.out_channels, device=logits.device)
        return logits_of(sure.expand(logits.shape[0], -1, -1)), logits

    def class_queries(self, class_logits: Tensor, mask_logits: Tensor) -> tuple[Tensor, Tensor]:
        """Give the semantic result's queries, which here are all that there are."""
        return class_logits, mask_logits

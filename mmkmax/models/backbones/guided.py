"""A frozen ViT says what things are, and a few convolutions say where they end."""

from collections.abc import Sequence
from typing import Any, Self

import torch
import torch.nn.functional as F
from mmengine.model import BaseModule
from mmengine.registry import MODELS
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.models.backbones.context_tokens import ContextTokens
from mmkmax.models.backbones.freezing import Freezable
from mmkmax.models.building import Config, build
from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.layers.maps import resize
from mmkmax.models.layers.norm import set_momentum

_STRIDE = 16  # at which the tokens join the convolutions' maps


@MODELS.register_module()
class GuidedBackbone(Freezable, BaseModule):
    """Joins a frozen ViT's tokens with a small network's maps, at the strides 4 to 32.

    Args:
        vit: A plain ViT's `HubBackbone`, which is frozen.
        detail: A `HubBackbone` with stages, of which it uses two, or else three.
        channels: The width to which the tokens are projected.
        dropout: The share of the tokens' channels that training drops before that.
        cache_gb: The disk space in which the tokens of whole images are kept.
        sees_flips: The ViT runs on each mirror image too. Otherwise its tokens are only moved.
        frozen_stages: That of `detail`, in place of its `frozen`. The ViT is always frozen, and
            the layers that project its tokens always train.
        norm_eval: Keep every batch norm's running statistics as they are in training.
    """

    def __init__(
        self,
        vit: Config,
        detail: Config,
        channels: int = 128,
        dropout: float = 0.1,
        cache_gb: float = 8.0,
        sees_flips: bool = False,
        frozen_stages: int | None = None,
        norm_eval: bool = False,
    ) -> None:
        super().__init__()
        if frozen_stages is not None:
            if detail.get("frozen_stages") not in (None, frozen_stages):
                raise InputError("the backbone and its `detail` differ in `frozen_stages`; set one")
            detail = {**detail, "frozen_stages": frozen_stages}
        self.vit, self.detail = build(vit, frozen=True), build(detail, stages=2)
        if len(self.detail.strides) > 3:
            raise InputError("`detail` takes two or three `stages`")
        if not (self.vit.frozen and self.vit.is_plain) or self.detail.is_plain:
            raise InputError("`vit` must be a frozen plain ViT, and `detail` a network with stages")
        self.mean, self.std, self.strides = self.vit.mean, self.vit.std, [4, 8, 16, 32]
        finest, fine, *middle = self.detail.out_channels
        self.out_channels = [finest, fine, sum(middle[:1]) + channels, channels]
        self.project = nn.Sequential(
            nn.Dropout2d(dropout), ConvNorm(self.vit.out_channels[0], channels)
        )
        self.coarser = ConvNorm(channels, channels, 3, stride=2, std=(2 / 9 / channels) ** 0.5)
        set_momentum(self, 0.1)
        self.tokens, self.sees_flips = ContextTokens(self.vit, cache_gb), sees_flips
        self.freeze((), norm_eval)

    def guides(self, x: Tensor, samples: Sequence[Any] = ()) -> list[Tensor]:
        """Give the tokens to pass to `forward`, or none if the ViT is to see each mirror image."""
        return [self.guide(x, samples)] if samples or not self.sees_flips else []

    def guide(self, x: Tensor, samples: Sequence[Any] = ()) -> Tensor:
        """The tokens at stride 16: of the samples' contexts if they have any, or else of `x`."""
        size = [(side - 1) // _STRIDE + 1 for side in x.shape[2:]]
        if not samples or not all("contexts" in one for one in samples):
            return resize(self.vit(x)[0], size)
        maps = (
            self.tokens.at(one.contexts, one.origins[::_STRIDE, ::_STRIDE], self.sees_flips)
            for one in samples
        )
        padded = [
            F.pad(one, (0, 0, 0, size[1] - one.shape[1], 0, size[0] - len(one))) for one in maps
        ]
        return torch.stack(padded).permute(0, 3, 1, 2).to(x, non_blocking=True)

    def forward(self, x: Tensor, guide: Tensor | None = None) -> tuple[Tensor, ...]:
        tokens = self.project(self.guide(x) if guide is None else guide)
        finest, fine, *middle = self.detail(x)
        return finest, fine, torch.cat([*middle[:1], tokens], 1), self.coarser(F.gelu(tokens))

    def train(self, mode: bool = True) -> Self:
        self.tokens.check_weights()  # a checkpoint may have been loaded
        return super().train(mode)

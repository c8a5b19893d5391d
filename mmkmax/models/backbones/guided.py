"""A frozen ViT says what things are, and a few convolutions say where they end."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
import torch.nn.functional as F
from mmengine.model import BaseModule
from mmengine.registry import MODELS
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.files.array_cache import ArrayCache
from mmkmax.models.building import Config, build
from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.layers.maps import resize
from mmkmax.models.layers.norm import set_momentum
from mmkmax.structures.contexts import Context, pixel_count
from mmkmax.structures.sizes import next_side

_STRIDE = 16  # at which the tokens join the convolutions' maps


@MODELS.register_module()
class GuidedBackbone(BaseModule):
    """Gives maps at the strides 4 to 32.

    Args:
        vit: A plain ViT's `HubBackbone`, which is frozen.
        detail: A `HubBackbone` with stages, of which it uses two, or else three.
        channels: To which the tokens are projected, after `dropout` of their own channels.
        cache_gb: On a CPU, the disk space in which the tokens of whole images are kept.
    """

    def __init__(
        self,
        vit: Config,
        detail: Config,
        channels: int = 128,
        dropout: float = 0.1,
        cache_gb: float = 8.0,
    ) -> None:
        super().__init__()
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
        self.tokens = ContextTokens(self.vit, cache_gb)

    def guide(self, x: Tensor, samples: Sequence[Any] = ()) -> Tensor:
        """The tokens at stride 16: of the samples' contexts if they have any, or else of `x`."""
        size = [(side - 1) // _STRIDE + 1 for side in x.shape[2:]]
        if not samples or not all("contexts" in one for one in samples):
            return resize(self.vit(x)[0], size)
        maps = (self.tokens.at(one.contexts, one.origins[::_STRIDE, ::_STRIDE]) for one in samples)
        padded = [
            F.pad(one, (0, 0, 0, size[1] - one.shape[1], 0, size[0] - len(one))) for one in maps
        ]
        return torch.stack(padded).permute(0, 3, 1, 2).to(x)

    def forward(self, x: Tensor, guide: Tensor | None = None) -> tuple[Tensor, ...]:
        tokens = self.project(self.guide(x) if guide is None else guide)
        finest, fine, *middle = self.detail(x)
        return finest, fine, torch.cat([*middle[:1], tokens], 1), self.coarser(F.gelu(tokens))

    def train(self, mode: bool = True) -> Self:
        self.tokens.forget_weights()  # a loop calls this after any checkpoint has been loaded
        return super().train(mode)


class ContextTokens:
    """A frozen ViT's tokens of whole pictures. A GPU makes them sooner than a disk gives them."""

    def __init__(self, vit: Any, cache_gb: float) -> None:
        self.vit, self._digest = vit, b""
        self.cache = ArrayCache(Path(torch.hub.get_dir(), "mmkmax", "features"), 1e9 * cache_gb)

    def forget_weights(self) -> None:
        self._digest = b""

    def at(self, contexts: Sequence[Context], origins: np.ndarray) -> Tensor:
        """(h, w, C), for (h, w) origins."""
        total: Any = 0
        for index, context in enumerate(contexts):
            rows, columns = np.divmod(origins - pixel_count(contexts[:index]), context.size[1])
            if (is_own := (rows >= 0) & (rows < context.size[0])).any():
                tokens = self._of(context)
                shares = np.stack([columns, rows], 2) / [
                    next_side(side) - 1 for side in context.size[::-1]
                ]
                grid = torch.from_numpy(2 * shares[None] - 1).to(tokens)
                own = F.grid_sample(tokens.permute(2, 0, 1)[None], grid, align_corners=True)[0]
                total = total + own.permute(1, 2, 0) * tokens.new_tensor(is_own[..., None])
        return total

    def _of(self, context: Context) -> Tensor:
        """(h, w, C). They pass through float16, so a run is the same with and without a cache."""
        device = next(self.vit.parameters()).device
        if device.type != "cpu" or not self.cache.most_bytes:
            return self._computed(context, device).float()
        kept = self.cache.get(self._key(context), lambda: self._computed(context, device).numpy())
        return torch.from_numpy(np.array(kept)).float()

    @torch.no_grad()
    def _computed(self, context: Context, device: torch.device) -> Tensor:
        pixels = torch.from_numpy(context.resized()).to(device).flip(2).float()
        pixels = (pixels - pixels.new_tensor(self.vit.mean)) / pixels.new_tensor(self.vit.std)
        below, right = (next_side(side) - side for side in context.size)
        (tokens,) = self.vit(F.pad(pixels.permute(2, 0, 1)[None], (0, right, 0, below)))
        return tokens[0].permute(1, 2, 0).half().contiguous()

    def _key(self, context: Context) -> str:
        self._digest = self._digest or self.vit.digest()
        precision = torch.is_autocast_enabled("cpu") and torch.get_autocast_dtype("cpu")
        digest = hashlib.sha256(self._digest)
        digest.update(repr((context.size, context.pixels.shape, precision)).encode())
        digest.update(np.ascontiguousarray(context.pixels).data)
        return digest.hexdigest()[:32]

"""What a frozen ViT makes of the pictures that training crops were cut from."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from mmkmax.files.caches import ArrayCache, cache_folder
from mmkmax.models.layers.maps import bilinear, neighbours
from mmkmax.structures.contexts import Context, pixel_count
from mmkmax.structures.sizes import next_side


class ContextTokens:
    """A frozen ViT's tokens of whole pictures. A GPU makes them sooner than a disk gives them."""

    def __init__(self, vit: Any, cache_gb: float) -> None:
        self.vit, self._digest = vit, b""
        self._digested: list[tuple[int, float]] = []  # the weights' signs at that time
        self.cache = ArrayCache(cache_folder() / "features", 1e9 * cache_gb)

    def check_weights(self) -> None:
        """A loop calls this at every step, of which hashing all the weights would take a fifth."""
        if self._digest and self._signs() != self._digested:
            self._digest = b""

    def _signs(self) -> list[tuple[int, float]]:
        """Loading raises a weight's version. An edit through `.data` shows in its first value."""
        return [(one._version, one[(0,) * one.dim()].item()) for one in self.vit.parameters()]

    def at(self, contexts: Sequence[Context], origins: np.ndarray, sees_flips: bool) -> Tensor:
        """(h, w, C), for (h, w) origins."""
        total: Any = 0
        for index, context in enumerate(contexts):
            places = np.stack(np.divmod(origins - pixel_count(contexts[:index]), context.size[1]))
            if (is_own := (places[0] >= 0) & (places[0] < context.size[0])).any():
                seen, places = context.mirrored(places) if sees_flips else (context, places)
                own = _between(self._of(seen), places, seen.size)
                total = total + own * own.new_tensor(is_own[..., None])
        return total

    def _of(self, context: Context) -> Tensor:
        """(h, w, C). They are in float16, so a run is the same with and without a cache."""
        device = next(self.vit.parameters()).device
        if device.type != "cpu" or not self.cache.most_bytes:
            return self._computed(context, device)
        kept = self.cache.get(self._key(context), lambda: self._computed(context, device).numpy())
        return torch.from_numpy(kept)

    @torch.no_grad()
    def _computed(self, context: Context, device: torch.device) -> Tensor:
        pixels = torch.from_numpy(context.resized()).to(device).flip(2).float()
        pixels = (pixels - pixels.new_tensor(self.vit.mean)) / pixels.new_tensor(self.vit.std)
        below, right = (next_side(side) - side for side in context.size)
        (tokens,) = self.vit(F.pad(pixels.permute(2, 0, 1)[None], (0, right, 0, below)))
        return tokens[0].permute(1, 2, 0).half().contiguous()

    def _key(self, context: Context) -> str:
        if not self._digest:
            self._digest, self._digested = self.vit.digest(), self._signs()
        precision = torch.is_autocast_enabled("cpu") and torch.get_autocast_dtype("cpu")
        digest = hashlib.sha256(self._digest)
        digest.update(repr((context.size, context.pixels.shape, precision)).encode())
        digest.update(np.ascontiguousarray(context.pixels).data)
        return digest.hexdigest()[:32]


def _between(tokens: Tensor, places: np.ndarray, size: Sequence[int]) -> Tensor:
    """Bilinear, at (2, h, w) pixels. Unlike `grid_sample`, it reads only the tokens it needs."""
    rows, columns = (
        neighbours(
            torch.from_numpy(own.clip(0, side - 1)).to(tokens.device), count, next_side(side)
        )
        for own, side, count in zip(places, size, tokens.shape)
    )
    return bilinear(lambda row, column: tokens[row, column].float(), rows, columns)

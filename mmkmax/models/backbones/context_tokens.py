"""What a frozen ViT makes of the pictures that training crops were cut from."""

import hashlib
import math
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from mmkmax.files.caches import ArrayCache, cache_folder
from mmkmax.structures.contexts import Context, mirrored, mirrored_places, pixel_count
from mmkmax.structures.sizes import next_side


class ContextTokens:
    """Makes a frozen ViT's tokens of whole pictures once, and resamples them for each crop.

    They are kept and resampled on the host, so a step sends one small array to a GPU.

    Args:
        vit: The frozen `HubBackbone`.
        cache_gb: The disk space in which the tokens are kept.
    """

    def __init__(self, vit: Any, cache_gb: float) -> None:
        self.vit, self._digest = vit, b""
        self._digested: list[tuple[int, float]] = []  # the weights' signs at that time
        self._mirrors: set[tuple[int, ...]] = set()  # that the contexts have had
        self.cache = ArrayCache(cache_folder() / "features", 1e9 * cache_gb)

    def check_weights(self) -> None:
        """Notice new weights. A loop calls this at every step, so it does not hash them."""
        if self._digest and self._signs() != self._digested:
            self._digest = b""

    def _signs(self) -> list[tuple[int, float]]:
        """Give cheap signs of each weight's state, which change when the weight does.

        Loading raises a weight's version. An edit through `.data` shows in its first value, which
        is read only on a CPU, since on a GPU each read would wait for the card.
        """
        return [
            (one._version, one[(0,) * one.dim()].item() if one.is_cpu else 0.0)
            for one in self.vit.parameters()
        ]

    def at(self, contexts: Sequence[Context], origins: np.ndarray, sees_flips: bool) -> Tensor:
        """Resample the contexts' tokens at a crop's (h, w) origins, as (h, w, C) on the host."""
        found: Any = None  # once the tokens' width is known
        for index, context in enumerate(contexts):
            offsets = origins.ravel() - pixel_count(contexts[:index])
            own = np.flatnonzero((offsets >= 0) & (offsets < math.prod(context.size)))
            if len(own):
                context = context if sees_flips else context._replace(mirrors=())
                places = np.stack(np.divmod(offsets[own], context.size[1]))
                places, size = mirrored_places(places, context.size, context.mirrors)
                tokens = _between(self._of(context), places, size)
                found = tokens.new_zeros(origins.size, tokens.shape[1]) if found is None else found
                found.numpy()[own] = tokens.numpy()
        return found.float().unflatten(0, origins.shape)

    def _of(self, context: Context) -> Tensor:
        """Give a context's tokens, (h, w, C), in float16 so that the cache changes no run."""
        device = next(self.vit.parameters()).device
        # Some ViTs overflow float16, and this one runs too seldom to gain from it.
        is_mixed = torch.is_autocast_enabled(device.type)
        is_mixed = is_mixed and torch.get_autocast_dtype(device.type) == torch.bfloat16
        make = partial(self._computed, context, device, is_mixed)
        if not self.cache.most_bytes:
            return torch.from_numpy(make())
        self._mirrors.add(context.mirrors)
        key = self._key(context, device.type, is_mixed)
        return torch.from_numpy(self.cache.get(key, make, context.tiles * len(self._mirrors)))

    @torch.no_grad()
    def _computed(self, context: Context, device: torch.device, is_mixed: bool) -> np.ndarray:
        picture = mirrored(context.resized(), context.mirrors)[..., ::-1].astype(np.float32, "C")
        picture = (picture - np.float32(self.vit.mean)) / np.float32(self.vit.std)
        pixels = torch.from_numpy(picture).to(device, non_blocking=True).permute(2, 0, 1)[None]
        below, right = (next_side(side) - side for side in picture.shape[:2])
        with nullcontext() if is_mixed else torch.autocast(device.type, enabled=False):
            (tokens,) = self.vit(F.pad(pixels, (0, right, 0, below)))
        return tokens[0].permute(1, 2, 0).half().contiguous().cpu().numpy()

    def _key(self, context: Context, *settings: object) -> str:
        if not self._digest:
            self._digest, self._digested = self.vit.digest(), self._signs()
        described = repr((context.size, context.mirrors, settings)).encode()
        return hashlib.sha256(self._digest + context.digest() + described).hexdigest()[:32]


def _between(tokens: Tensor, places: np.ndarray, size: Sequence[int]) -> Tensor:
    """Blend the four tokens around each of (2, P) pixels, without reading any other: (P, C)."""
    last = np.array(tokens.shape[:2])[:, None] - 1
    exact = places * last / np.array([max(next_side(side) - 1, 1) for side in size])[:, None]
    low, share = np.divmod(exact, 1)
    rows, columns = np.stack([low, np.minimum(low + 1, last)], 2).astype(np.int64)  # each (P, 2)
    down, across = np.stack([1 - share, share], 2).astype(np.float32)
    corners = torch.from_numpy(rows[:, :, None] * tokens.shape[1] + columns[:, None]).flatten(1)
    weights = torch.from_numpy(down[:, :, None] * across[:, None]).flatten(1).to(tokens)
    return F.embedding_bag(corners, tokens.flatten(0, 1), per_sample_weights=weights, mode="sum")

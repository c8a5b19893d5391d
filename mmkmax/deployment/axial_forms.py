"""Axial attention for inference: the norms scale its small inputs, not its large logits."""

import torch
from torch import Tensor

from mmkmax.models.layers.axial_attention import AxialAttention
from mmkmax.models.layers.maps import to_map, to_tokens
from mmkmax.models.layers.norm import scale_and_shift

_CACHED_LOGITS = 2**19


class ChunkedAxialAttention(AxialAttention):
    """Axial attention for a CPU, which takes as many lines at a time as fit the cache."""

    def forward(self, x: Tensor) -> Tensor:
        qkv = self.qkv(x).permute(0, 2, 3, 1)
        out = qkv.new_empty(*qkv.shape[:3], self.widths[2])
        lines, results = (_turned(self, one) for one in (qkv, out))
        length = lines.shape[2]
        encodings, step = self.encodings(length), _CACHED_LOGITS // (self.num_heads * length**2) + 1
        for own_lines, own_results in zip(lines, results):
            for some, result in zip(own_lines.split(step), own_results.split(step)):
                result.copy_(_attend(self, some, *encodings))
        return out.permute(0, 3, 1, 2)


class FlatAxialAttention(AxialAttention):
    """Axial attention to export, for one image. OpenVINO goes between maps and tokens for free."""

    def forward(self, x: Tensor) -> Tensor:
        lines = _turned(self, to_tokens(self.qkv(x)).reshape(*x.shape[2:], sum(self.widths)))
        out = _turned(self, _attend(self, lines, *self.encodings(lines.shape[1])))
        return to_map(out.reshape(1, -1, self.widths[2]), x.shape[2:])


def _turned(layer: AxialAttention, x: Tensor) -> Tensor:
    """Turn (…, H, W, C) into lines along the layer's axis, (…, S, L, C), or back."""
    return x.transpose(-3, -2) if layer.axis == "height" else x


def _attend(layer: AxialAttention, lines: Tensor, rq: Tensor, rk: Tensor, rv: Tensor) -> Tensor:
    """Attend within each line, from (S, L, C) to (S, L, 2 × channels)."""
    heads = layer.num_heads
    q, k, v = (one.unflatten(2, (heads, -1)) for one in lines.split(layer.widths, 2))
    # The logits' shifts do not change their softmax.
    scales = scale_and_shift(layer.logit_sum.norm)[0].view(3, heads, 1).to(q)

    def by_line(x: Tensor) -> Tensor:  # (S·heads, L, d)
        return x.transpose(1, 2).flatten(0, 1)

    def by_place(x: Tensor) -> Tensor:  # (L, S·heads, d)
        return x.transpose(0, 1).flatten(1, 2)

    logits = (by_place(k * scales[2]) @ rk.permute(1, 2, 0)).permute(1, 2, 0).contiguous()
    logits += (by_place(q * scales[1]) @ rq.mT).transpose(0, 1)
    weights = logits.baddbmm_(by_line(q * scales[0]), by_line(k).mT).softmax(2)

    scales, shifts = (
        one.view(2, heads, -1).to(q) for one in scale_and_shift(layer.output_sum.norm)
    )
    content = (weights @ by_line(v)).unflatten(0, (-1, heads)).transpose(1, 2)
    position = (weights.transpose(0, 1) @ rv).unflatten(1, (-1, heads)).transpose(0, 1)
    return torch.addcmul(shifts.sum(0), position, scales[1]).addcmul_(content, scales[0]).flatten(2)

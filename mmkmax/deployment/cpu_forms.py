"""Forms of the layers for inference on a CPU. They work in place, so they have no gradient."""

from typing import Any

import torch
import torch.nn.functional as F
from mmdet.models.backbones.resnet import Bottleneck
from torch import Tensor

from mmkmax.models.layers.axial_attention import AxialAttention
from mmkmax.models.layers.blocks import KMaXAxialBlock, KMaXBottleneckBlock
from mmkmax.models.layers.norm import scale_and_shift

_CACHED_LOGITS = 2**19


class InPlaceAxialAttention(AxialAttention):
    """Takes as many lines at a time as fit the cache, and adds each term where the last one is."""

    def forward(self, x: Tensor) -> Tensor:
        qkv = self.qkv(x).permute(0, 2, 3, 1)
        out = qkv.new_empty(*qkv.shape[:3], self.widths[2])
        lines, results = (
            one.transpose(1, 2) if self.axis == "height" else one for one in (qkv, out)
        )
        length = lines.shape[2]
        encodings, step = self.encodings(length), _CACHED_LOGITS // (self.num_heads * length**2) + 1
        for own_lines, own_results in zip(lines, results):
            for some, result in zip(own_lines.split(step), own_results.split(step)):
                self._attend(some, *encodings, out=result)
        return out.permute(0, 3, 1, 2)

    def _attend(self, lines: Tensor, rq: Tensor, rk: Tensor, rv: Tensor, out: Tensor) -> None:
        """From (S, L, C) to (S, L, 2 × channels)."""
        heads, length = self.num_heads, lines.shape[1]
        q, k, v = (one.unflatten(2, (heads, -1)) for one in lines.split(self.widths, 2))
        # The logits' shifts do not change their softmax.
        scales = scale_and_shift(self.logit_sum.norm)[0].view(3, heads, 1).to(q)

        def by_line(x: Tensor) -> Tensor:  # (S·heads, L, d)
            return x.transpose(1, 2).flatten(0, 1)

        def by_place(x: Tensor) -> Tensor:  # (L, S·heads, d)
            return x.transpose(0, 1).flatten(1, 2)

        logits = (by_place(k * scales[2]) @ rk.permute(1, 2, 0)).permute(1, 2, 0).contiguous()
        logits += (by_place(q * scales[1]) @ rq.mT).transpose(0, 1)
        weights = logits.baddbmm_(by_line(q * scales[0]), by_line(k).mT).softmax(2)

        scales, shifts = (
            one.view(2, heads, -1).to(q) for one in scale_and_shift(self.output_sum.norm)
        )
        content = (weights @ by_line(v)).unflatten(0, (-1, heads)).transpose(1, 2)
        position = (weights.transpose(0, 1) @ rv).view(length, len(lines), heads, -1)
        out = torch.addcmul(shifts.sum(0), content, scales[0], out=out.unflatten(2, (heads, -1)))
        out.addcmul_(position.transpose(0, 1), scales[1])


def _residual_forward(block: Any, x: Tensor) -> Tensor:
    x = F.gelu(x)
    return block.expand.conv(block.mix(block.reduce(x)), block.shortcut(x))


class FusedBottleneckBlock(KMaXBottleneckBlock):
    """Its last convolution adds the shortcut."""

    forward = _residual_forward


class FusedAxialBlock(KMaXAxialBlock):
    forward = _residual_forward


class FusedResNetBlock(Bottleneck):
    """Its convolutions activate, and the last adds the shortcut."""

    def forward(self, x: Tensor) -> Tensor:
        branch = self.conv2(self.conv1(x))
        # A stage's first block has a projection, so only the stage's own tensor is overwritten.
        return self.conv3(branch, x if self.downsample is None else self.downsample(x))

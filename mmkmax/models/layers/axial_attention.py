"""Position-sensitive attention along one axis of a map."""

from typing import Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from mmkmax.models.layers.conv import ConvNorm, init_normal
from mmkmax.models.layers.norm import NormalizedSum

MAX_OFFSET = 254


class AxialAttention(nn.Module):
    """Self-attention along the rows or the columns of a map, which may have any length.

    Args:
        in_channels: The width of the input.
        channels: The width of the keys. The values and the output are twice that.
        axis: The axis along which positions attend to each other.
        num_heads: The number of heads.
    """

    def __init__(
        self, in_channels: int, channels: int, axis: Literal["height", "width"], num_heads: int = 8
    ) -> None:
        super().__init__()
        self.axis, self.num_heads = axis, num_heads
        self.widths = (channels, channels, 2 * channels)
        self.qkv = ConvNorm(in_channels, sum(self.widths), std=in_channels**-0.5)
        self.query_table, self.key_table, self.value_table = (
            nn.Parameter(torch.empty(2 * MAX_OFFSET + 1, width // num_heads))
            for width in self.widths
        )
        for table in (self.query_table, self.key_table, self.value_table):
            init_normal(table, 1.0)
        self.logit_sum = NormalizedSum(3, num_heads)
        self.output_sum = NormalizedSum(2, 2 * channels)

    def forward(self, x: Tensor) -> Tensor:
        return self._turn(self._attend_along_rows(self._turn(x)))

    def encodings(self, length: int) -> list[Tensor]:
        """Look up each pair's offset in the tables of queries, keys and values: each (L, L, d)."""
        tables = self.query_table, self.key_table, self.value_table
        positions = torch.arange(length, device=self.query_table.device)
        rows = (positions - positions[:, None]).clamp(-MAX_OFFSET, MAX_OFFSET) + MAX_OFFSET
        return [F.embedding(rows, table) for table in tables]  # indexing is not reproducible

    def _turn(self, x: Tensor) -> Tensor:
        # A copy, since norms and convolutions are far slower on a transposed view.
        return x.mT.contiguous(memory_format=torch.channels_last) if self.axis == "height" else x

    def _attend_along_rows(self, x: Tensor) -> Tensor:
        lines = self.qkv(x).permute(0, 2, 3, 1)  # (B, rows, L, C)
        q, k, v = (  # each (S, heads, L, d), for S rows in all
            part.unflatten(3, (self.num_heads, -1)).transpose(2, 3).flatten(0, 1).contiguous()
            for part in lines.split(self.widths, 3)
        )
        rq, rk, rv = self.encodings(lines.shape[2])
        weights = self.logit_sum(
            q @ k.mT,
            torch.einsum("shld,lmd->shlm", q, rq),
            torch.einsum("shmd,lmd->shlm", k, rk),
        ).softmax(-1)
        terms = weights @ v, torch.einsum("shlm,lmd->shld", weights, rv)
        out = self.output_sum(*(term.transpose(1, 2).reshape(-1, self.widths[2]) for term in terms))
        return out.view(*lines.shape[:3], -1).permute(0, 3, 1, 2)

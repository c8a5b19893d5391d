"""The instance discrimination loss's normaliser, without its k×k matrix."""

import math
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

_CPU_BLOCK = 512


class LogPartition(torch.autograd.Function):
    """Computes log Σ_j valid_j exp(e_i·e_j), for (B, k, D) features.

    The matrix is symmetric, so only its upper blocks are computed. They are computed again for the
    gradient rather than kept.
    """

    @staticmethod
    def _blocks(features: Tensor) -> Iterator[tuple[slice, slice, Tensor]]:
        count = features.shape[1]
        scaled = features / math.log(2)  # for `exp2`, which is several times faster than `exp`
        size = _CPU_BLOCK if features.device.type == "cpu" else count
        for top in range(0, count, size):
            for left in range(top, count, size):
                rows, columns = slice(top, top + size), slice(left, left + size)
                yield rows, columns, (scaled[:, rows] @ features[:, columns].mT).exp2_()

    @staticmethod
    def forward(ctx: Any, features: Tensor, valid: Tensor) -> Tensor:
        sums = torch.zeros_like(valid)
        for rows, columns, block in LogPartition._blocks(features):
            sums[:, rows] += (valid[:, None, columns] @ block.mT).squeeze(1)
            if rows != columns:
                sums[:, columns] += (valid[:, None, rows] @ block).squeeze(1)
        sums = sums.where(valid > 0, 1)
        ctx.save_for_backward(features, valid, sums)
        return sums.log()

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        features, valid, sums = ctx.saved_tensors
        weights = gradients[0] * valid / sums
        sources = features * valid[..., None]
        result = torch.zeros_like(features)
        for rows, columns, block in LogPartition._blocks(features):
            block *= weights[:, rows, None] + weights[:, None, columns]
            result[:, rows] += block @ sources[:, columns]
            if rows != columns:
                result[:, columns] += block.mT @ sources[:, rows]
        return result * valid[..., None], None

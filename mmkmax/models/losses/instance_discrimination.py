"""The pixel-wise instance discrimination loss, without its k×k target matrix."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import torch
import torch.nn.functional as F
from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.models.losses.reduction import mean_of_nonzero
from mmkmax.models.losses.sampling import sample_pixels
from mmkmax.models.task_modules.targets import Targets

# Features are at most of unit length, so above this exp(e·e / temperature) needs no shifting.
_MIN_TEMPERATURE = 0.02
_CPU_BLOCK = 512


class _LogPartition(torch.autograd.Function):
    """log Σ_j valid_j exp(e_i·e_j), for (B, k, D) features.

    The matrix is symmetric, so only its upper blocks are computed. They are computed again for
    the gradient rather than kept.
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
        for rows, columns, block in _LogPartition._blocks(features):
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
        for rows, columns, block in _LogPartition._blocks(features):
            block *= weights[:, rows, None] + weights[:, None, columns]
            result[:, rows] += block @ sources[:, columns]
            if rows != columns:
                result[:, columns] += block.mT @ sources[:, rows]
        return result * valid[..., None], None


@MODELS.register_module()
class InstanceDiscriminationLoss(nn.Module):
    """Each sampled pixel should resemble those of its own segment, and no others."""

    def __init__(
        self,
        loss_weight: float = 1.0,
        num_samples: int = 4096,
        area_exponent: float = 1.5,
        temperature: float = 0.3,
    ) -> None:
        super().__init__()
        if temperature < _MIN_TEMPERATURE:
            raise InputError(f"`temperature` is {temperature}; the least is {_MIN_TEMPERATURE}")
        self.loss_weight, self.temperature = loss_weight, temperature
        self.num_samples, self.area_exponent = num_samples, area_exponent

    def forward(self, pixel_features: Sequence[Tensor], targets: Targets) -> list[Tensor]:
        """One loss for each (B, D, h, w) map, all on the same draw."""
        pixels, ids = sample_pixels(targets, self.num_samples, self.area_exponent)
        height, width = targets.ids.shape[1:]
        x, y = pixels % width / max(width - 1, 1), pixels // width / max(height - 1, 1)
        grid = 2 * torch.stack([x, y], 2)[:, :, None] - 1  # (B, k, 1, 2)
        valid = (ids > 0).float()
        counts = Targets(ids, targets.labels).areas().gather(1, ids)

        losses = []
        for feature_map in pixel_features:
            # The same as resizing the whole map and reading k pixels of it.
            features = F.grid_sample(feature_map, grid, padding_mode="border", align_corners=True)
            features = features.squeeze(3).mT.contiguous() * self.temperature**-0.5  # (B, k, D)
            # With a uniform target, the mean logit over a segment is the logit of its mean.
            index = ids[..., None].expand_as(features)
            sums = features.new_zeros(*targets.labels.shape, features.shape[2])
            sums = sums.scatter_add(1, index, features).gather(1, index)
            entropy = _LogPartition.apply(features, valid) - (features * sums).sum(2) / counts
            losses.append(self.loss_weight * mean_of_nonzero(entropy * valid))
        return losses

"""The forms that every model is built with. They keep fewer large tensors."""

import torch
from torch import Tensor, nn

from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.layers.norm import BatchNorm, NormalizedSum, scale_and_shift
from mmkmax.models.losses.instance_discrimination import InstanceDiscriminationLoss
from mmkmax.models.tuning.forms import use_forms
from mmkmax.models.tuning.log_partition import LogPartition


def make_lean(model: nn.Module) -> None:
    """Turn a model's modules into their forms that train in less memory.

    Args:
        model: Any module, which is changed in place.
    """
    use_forms(model, _LeanConvNorm, _LeanNormalizedSum, _LeanInstanceLoss)


class _LeanConvNorm(ConvNorm):
    """The norm and the GELU are one step, which keeps only the norm's input."""

    def forward(self, x: Tensor) -> Tensor:
        if self.gelu and isinstance(self.norm, BatchNorm):
            return self.norm.with_gelu(self.conv(x))
        return super().forward(x)


class _LeanNormalizedSum(NormalizedSum):
    """With fixed statistics the terms need not be copied together."""

    def forward(self, *terms: Tensor) -> Tensor:
        if self.norm.training:
            return super().forward(*terms)
        shape = (len(terms), -1) + (1,) * (terms[0].dim() - 2)
        scales, shifts = (part.view(shape).to(terms[0]) for part in scale_and_shift(self.norm))
        total = shifts.sum(0)
        for term, scale in zip(terms, scales):
            total = torch.addcmul(total, term, scale)
        return total


class _LeanInstanceLoss(InstanceDiscriminationLoss):
    """Has no k×k matrix: with a uniform target, a segment's mean logit is the logit of its mean."""

    def entropy(self, features: Tensor, ids: Tensor, num_ids: int) -> Tensor:
        index, valid = ids[..., None].expand_as(features), (ids > 0).float()
        sums = features.new_zeros(len(ids), num_ids, features.shape[2])
        sums = sums.scatter_add(1, index, features).gather(1, index)
        counts = valid.new_zeros(len(ids), num_ids).scatter_add(1, ids, torch.ones_like(valid))
        own = (features * sums).sum(2) / counts.gather(1, ids)
        return (LogPartition.apply(features, valid) - own) * valid

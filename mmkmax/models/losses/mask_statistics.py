"""All that the mask losses need from a layer's mask logits."""

from typing import NamedTuple

from torch import Tensor

from mmkmax.models.losses.mask_sums import ResizedSoftmaxSums
from mmkmax.models.task_modules.matcher import Match


class MaskStatistics(NamedTuple):
    """The sums over a layer's masks from which the mask losses are computed."""

    log_probability: Tensor  # (B, h·w): of the query matched to the pixel's segment
    mass: Tensor  # (B, N): each query's probability, summed over labelled pixels

    @classmethod
    def of(cls, mask_logits: Tensor, match: Match) -> "MaskStatistics":
        size = match.targets.ids.shape[1:]
        return cls(
            *ResizedSoftmaxSums.apply(mask_logits, size, match.query_of_pixel, match.labelled)
        )

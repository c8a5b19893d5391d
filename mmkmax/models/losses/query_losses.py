"""Losses on the matched queries' classes and masks."""

from collections.abc import Sequence

import torch
from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.models.losses.class_weights import ClassWeights
from mmkmax.models.losses.mask_statistics import MaskStatistics
from mmkmax.models.losses.reduction import cross_entropy, mean_of_nonzero
from mmkmax.models.task_modules.matcher import Match


@MODELS.register_module()
class PQClassLoss(nn.Module):
    """The cross-entropy of each query's class, weighted by the quality of its mask.

    Args:
        loss_weight: The factor on the whole loss.
        alpha: The factor on matched queries. The others have 1 − alpha.
        class_weight: A further factor for each class. As in Mask2Former, one more at the end is for
            "no object", which is otherwise 1.
    """

    def __init__(
        self,
        loss_weight: float = 3.0,
        alpha: float = 0.75,
        class_weight: Sequence[float] | None = None,
    ) -> None:
        super().__init__()
        self.loss_weight, self.alpha = loss_weight, alpha
        self.class_weight = ClassWeights(class_weight, with_void=True)

    def forward(self, class_logits: Tensor, match: Match) -> Tensor:
        entropy = self.class_weight(cross_entropy(class_logits, match.labels), match.labels)
        alpha = torch.where(match.segment_of_query > 0, self.alpha, 1 - self.alpha)
        return self.loss_weight * mean_of_nonzero(match.class_weights * alpha * entropy)


@MODELS.register_module()
class PQDiceLoss(nn.Module):
    """The dice loss of each matched query's mask, weighted by the probability of its class.

    Args:
        loss_weight: The factor on the whole loss.
        alpha: The factor on matched queries, as in `PQClassLoss`.
    """

    def __init__(self, loss_weight: float = 3.0, alpha: float = 0.75) -> None:
        super().__init__()
        self.loss_weight, self.alpha = loss_weight, alpha

    def forward(self, masks: MaskStatistics, match: Match) -> Tensor:
        own = masks.log_probability.exp() * match.labelled
        overlap = torch.zeros_like(masks.mass).scatter_add(1, match.query_of_pixel, own)
        dice = (2 * overlap + 1) / (masks.mass + match.areas + 1)
        return self.loss_weight * self.alpha * (match.mask_weights * (1 - dice)).mean()


@MODELS.register_module()
class MaskIDLoss(nn.Module):
    """The cross-entropy of each pixel over the queries.

    A pixel whose object is unknown has that of the classes that it may be.

    Args:
        loss_weight: The factor on the whole loss.
    """

    def __init__(self, loss_weight: float = 0.3) -> None:
        super().__init__()
        self.loss_weight = loss_weight

    def forward(self, masks: MaskStatistics, match: Match) -> Tensor:
        return self.loss_weight * mean_of_nonzero(-masks.log_probability * match.covered())

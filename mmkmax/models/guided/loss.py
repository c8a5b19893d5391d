"""The loss on each pixel's class."""

import torch
from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.models.layers.maps import to_tokens
from mmkmax.models.task_modules.targets import Targets

_LEAST_AREA = 256  # or a class with a few pixels in the batch would take the whole loss


@MODELS.register_module()
class PixelClassLoss(nn.Module):
    """Cross-entropy, and a dice loss for each class in the batch.

    Args:
        area_exponent, class_exponent: A pixel weighs the inverse of its segment's area, and of its
            class's share of the batch, to these powers. More swells things; less loses rare ones.
    """

    def __init__(
        self,
        loss_weight: float = 8.0,
        dice_weight: float = 1.0,
        area_exponent: float = 0.3,
        class_exponent: float = 0.3,
    ) -> None:
        super().__init__()
        self.loss_weight, self.dice_weight = loss_weight, dice_weight
        self.area_exponent, self.class_exponent = area_exponent, class_exponent

    def forward(self, logits: Tensor, targets: Targets) -> Tensor:
        targets = targets.subsample(logits.shape[2:])
        log_probabilities = to_tokens(logits).float().log_softmax(2)  # (B, h·w, C)
        classes = torch.arange(logits.shape[1], device=logits.device)
        truth = targets.semantic()[..., None] == classes
        labelled = targets.ids.flatten(1) > 0

        weights = labelled / targets.areas().gather(1, targets.ids.flatten(1)) ** self.area_exponent
        areas = truth.sum((0, 1))
        weights = weights * (
            truth * (areas.sum() / areas.clamp(min=_LEAST_AREA)) ** self.class_exponent
        ).sum(2)
        entropy = -((log_probabilities * truth).sum(2) * weights).sum() / weights.sum().clamp(min=1)

        probabilities = log_probabilities.exp() * labelled[..., None]
        dice = 2 * (probabilities * truth).sum((0, 1)) / (probabilities.sum((0, 1)) + areas + 1)
        dice_loss = ((1 - dice) * (areas > 0)).sum() / areas.count_nonzero().clamp(min=1)
        return self.loss_weight * (entropy + self.dice_weight * dice_loss)

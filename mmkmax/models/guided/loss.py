"""The loss on each pixel's class."""

import torch
from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.models.layers.maps import to_tokens
from mmkmax.models.task_modules.targets import Targets


@MODELS.register_module()
class PixelClassLoss(nn.Module):
    """Cross-entropy, and a dice loss for each class in the batch, which gives rare ones their due.

    Args:
        area_exponent: A pixel weighs (1 / its segment's area) ^ this. Much more swells things.
    """

    def __init__(
        self, loss_weight: float = 4.0, dice_weight: float = 1.0, area_exponent: float = 0.1
    ) -> None:
        super().__init__()
        self.loss_weight, self.dice_weight = loss_weight, dice_weight
        self.area_exponent = area_exponent

    def forward(self, logits: Tensor, targets: Targets) -> Tensor:
        targets = targets.subsample(logits.shape[2:])
        log_probabilities = to_tokens(logits).float().log_softmax(2)  # (B, h·w, C)
        classes = torch.arange(logits.shape[1], device=logits.device)
        truth = targets.semantic()[..., None] == classes
        labelled = targets.ids.flatten(1) > 0

        weights = labelled / targets.areas().gather(1, targets.ids.flatten(1)) ** self.area_exponent
        entropy = -((log_probabilities * truth).sum(2) * weights).sum() / weights.sum().clamp(min=1)

        probabilities = log_probabilities.exp() * labelled[..., None]
        areas = truth.sum((0, 1))
        dice = 2 * (probabilities * truth).sum((0, 1)) / (probabilities.sum((0, 1)) + areas + 1)
        dice_loss = ((1 - dice) * (areas > 0)).sum() / areas.count_nonzero().clamp(min=1)
        return self.loss_weight * (entropy + self.dice_weight * dice_loss)

"""The losses on each pixel's class and vote. Their targets are at the maps' size."""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.models.layers.maps import to_tokens
from mmkmax.models.losses.class_weights import ClassWeights
from mmkmax.models.losses.reduction import log_probability_of
from mmkmax.models.seeded.votes import Votes, closeness, positions
from mmkmax.models.task_modules.targets import Targets

_LEAST_AREA = 256  # or a class with a few pixels in the batch would take the whole loss


@MODELS.register_module()
class PixelClassLoss(nn.Module):
    """The cross-entropy of each pixel's class, and a dice loss for each class in the batch.

    Args:
        loss_weight: The factor on the whole loss.
        dice_weight: The factor on the dice loss within it.
        area_exponent, class_exponent: A pixel weighs the inverse of its segment's area, and of its
            class's share of the batch, to these powers. More swells things; less loses rare ones.
        margin: A pixel takes the greatest weight within this many cells. Both sides of an edge then
            weigh the same, and small things do not swell.
        class_weight: A further factor for each class, on its pixels' cross-entropy and on its dice.
    """

    def __init__(
        self,
        loss_weight: float = 8.0,
        dice_weight: float = 1.0,
        area_exponent: float = 0.3,
        class_exponent: float = 0.3,
        margin: int = 0,
        class_weight: Sequence[float] | None = None,
    ) -> None:
        super().__init__()
        self.margin, self.class_weight = margin, ClassWeights(class_weight)
        self.loss_weight, self.dice_weight = loss_weight, dice_weight
        self.area_exponent, self.class_exponent = area_exponent, class_exponent

    def forward(self, logits: Tensor, targets: Targets) -> Tensor:
        log_probabilities = to_tokens(logits).log_softmax(2)  # (B, h·w, C)
        classes = torch.arange(logits.shape[1], device=logits.device)
        targets, sets = targets.by_class()
        ids, labels = targets.ids.flatten(1), targets.semantic()
        truth, labelled = labels[..., None] == classes, ids > 0
        areas = truth.sum((0, 1))
        own, is_told = (log_probabilities * truth).sum(2), labelled[..., None]
        if sets is not None:
            possible = sets.gather(1, ids[..., None].expand_as(truth))
            own = log_probability_of(log_probabilities, possible) * labelled
            is_told = is_told & (truth | ~possible)

        weights = self._weights(targets, labels, areas)
        entropy = -(self.class_weight(own, labels) * weights).sum() / weights.sum().clamp(min=1)

        probabilities = log_probabilities.exp() * is_told
        dice = 2 * (probabilities * truth).sum((0, 1)) / (probabilities.sum((0, 1)) + areas + 1)
        misses = self.class_weight(1 - dice, classes)
        dice_loss = (misses * (areas > 0)).sum() / areas.count_nonzero().clamp(min=1)
        return self.loss_weight * (entropy + self.dice_weight * dice_loss)

    def _weights(self, targets: Targets, labels: Tensor, areas: Tensor) -> Tensor:
        """Weigh each pixel. Those that may be several classes count as one more class."""
        ids = targets.ids.flatten(1)
        labelled = ids > 0
        areas = torch.cat([areas, (labelled.sum() - areas.sum())[None]])
        weights = labelled / targets.areas().gather(1, ids) ** self.area_exponent
        weights *= ((areas.sum() / areas.clamp(min=_LEAST_AREA)) ** self.class_exponent)[labels]
        if self.margin:
            weights = _dilated(weights.view_as(targets.ids), self.margin).flatten(1) * labelled
        return weights


def _dilated(maps: Tensor, margin: int) -> Tensor:
    tall = F.max_pool2d(maps, (2 * margin + 1, 1), 1, (margin, 0))
    return F.max_pool2d(tall, (1, 2 * margin + 1), 1, (0, margin))


@MODELS.register_module()
class VoteLoss(nn.Module):
    """Teaches each thing's Gaussian to hold its own pixels' votes, and no others.

    After Neven et al., "Instance Segmentation by Jointly Optimizing Spatial Embeddings and
    Clustering Bandwidth" (CVPR 2019), with a dice loss.

    Args:
        loss_weight: The factor on the whole loss.
        area_exponent, class_exponent: A thing weighs its area, and the inverse of the number of its
            class in the batch, to these powers. Or small and common things take the whole loss.
    """

    def __init__(
        self, loss_weight: float = 4.0, area_exponent: float = 0.3, class_exponent: float = 0.5
    ) -> None:
        super().__init__()
        self.loss_weight = loss_weight
        self.area_exponent, self.class_exponent = area_exponent, class_exponent

    def forward(self, votes: Votes, targets: Targets, is_thing: Tensor) -> Tensor:
        ids, labels = targets.ids.flatten(1), targets.labels
        masks = (ids[..., None] == torch.arange(labels.shape[1], device=ids.device)).float()
        areas = masks.sum(1)  # (B, S + 1)
        sizes = areas.clamp(min=1)

        def mean(values: Tensor) -> Tensor:
            """Over each segment: from (B, h·w, D) to (B, S + 1, D)."""
            return masks.mT @ values / sizes[..., None]

        centers, log_spreads = votes.centers(), to_tokens(votes.spreads).log()
        true_centers, shared = mean(positions(targets.ids.shape[1:], ids.device)), mean(log_spreads)
        found = closeness(centers, true_centers, shared.exp()) * targets.covered()[..., None]
        dice = 2 * (found * masks).sum(1) / (found.square().sum(1) + sizes)
        misses = ((centers - masks @ true_centers).square().sum(2, keepdim=True) + 0.1).sqrt()
        scatter = (log_spreads - masks @ shared.detach()).square()
        losses = 1 - dice + mean(misses)[..., 0] / sizes.sqrt() + mean(scatter).mean(2)

        counts = (areas > 2) & (labels >= 0) & is_thing[labels]
        fellows = ((labels[..., None] == labels.flatten()) & counts.flatten()).sum(2)
        weights = counts * sizes**self.area_exponent / fellows.clamp(min=1) ** self.class_exponent
        return self.loss_weight * (weights * losses).sum() / weights.sum().clamp(min=1e-6)

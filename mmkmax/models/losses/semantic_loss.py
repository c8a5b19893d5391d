"""The auxiliary head's loss."""

from collections.abc import Sequence

import torch.nn.functional as F
from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.models.layers.maps import to_tokens
from mmkmax.models.losses.class_weights import ClassWeights
from mmkmax.models.losses.reduction import cross_entropy, log_probability_of, mean_of_nonzero
from mmkmax.models.losses.sampling import sample_pixels
from mmkmax.models.task_modules.targets import Targets


@MODELS.register_module()
class SampledSemanticLoss(nn.Module):
    """The cross-entropy of the auxiliary head, over a sample of the labelled pixels.

    Args:
        loss_weight: The factor on the whole loss.
        num_samples: How many pixels are drawn from each image; 0 takes them all.
        area_exponent: A pixel is drawn by the inverse of its segment's area, to this power.
        class_weight: A factor for each class, on the losses of its pixels.
    """

    def __init__(
        self,
        loss_weight: float = 1.0,
        num_samples: int = 4096,
        area_exponent: float = 2.0,
        class_weight: Sequence[float] | None = None,
    ) -> None:
        super().__init__()
        self.loss_weight, self.class_weight = loss_weight, ClassWeights(class_weight)
        self.num_samples, self.area_exponent = num_samples, area_exponent

    def forward(self, semantic_logits: Tensor, targets: Targets) -> Tensor:
        losses, _ = self._pixel_losses(semantic_logits, targets)
        return self.loss_weight * mean_of_nonzero(losses)

    def _pixel_losses(self, semantic_logits: Tensor, targets: Targets) -> tuple[Tensor, Tensor]:
        """Each pixel's loss and its segment's id, both (B, pixels)."""
        targets, sets = targets.subsample(semantic_logits.shape[2:]).by_class()
        logits, ids = to_tokens(semantic_logits), targets.ids.flatten(1)
        if self.num_samples:
            pixels, ids = sample_pixels(targets, self.num_samples, self.area_exponent)
            logits = logits.gather(1, pixels[..., None].expand(-1, -1, logits.shape[2]))
        labels = targets.labels.gather(1, ids)
        if sets is None:
            return self.class_weight(cross_entropy(logits.float(), labels), labels), ids
        sets = F.pad(sets, (0, logits.shape[2] - sets.shape[2]))  # a head may have a class for void
        possible = sets.gather(1, ids[..., None].expand_as(logits))
        losses = -log_probability_of(logits.float().log_softmax(2), possible) * (ids > 0)
        return self.class_weight(losses, labels), ids


@MODELS.register_module()
class HardPixelSemanticLoss(SampledSemanticLoss):
    """The paper's loss on Cityscapes, which dwells on small things and on the worst pixels.

    Args:
        loss_weight, num_samples, area_exponent, class_weight: As for `SampledSemanticLoss`.
        hard_share: Only this share of an image's pixels counts: those with the largest losses.
        small_area, small_weight: First, the losses of things under that many input pixels are
            multiplied by that weight.
    """

    takes_input_size = True  # the criterion then leaves its targets whole
    is_thing: Tensor | None  # by class; a panoptic model sets it, and a semantic one has no things

    def __init__(
        self,
        loss_weight: float = 1.0,
        num_samples: int = 0,
        area_exponent: float = 2.0,
        hard_share: float = 0.2,
        small_area: int = 4096,
        small_weight: float = 3.0,
        class_weight: Sequence[float] | None = None,
    ) -> None:
        super().__init__(loss_weight, num_samples, area_exponent, class_weight)
        if not 0 < hard_share <= 1:
            raise InputError(f"`hard_share` is {hard_share}, not above 0 and at most 1")
        self.hard_share, self.small_area, self.small_weight = hard_share, small_area, small_weight
        self.register_buffer("is_thing", None, persistent=False)

    def forward(self, semantic_logits: Tensor, targets: Targets) -> Tensor:
        losses, ids = self._pixel_losses(semantic_logits, targets)
        if self.is_thing is not None:
            areas = targets._replace(ids=targets.ids.long()).areas()
            is_small = self.is_thing[targets.labels] & (areas < self.small_area)
            ids = ids * (ids < is_small.shape[1])  # a partial region is no thing
            is_small[:, 0] = False
            losses = losses.where(~is_small.gather(1, ids), self.small_weight * losses)
        count = max(1, round(self.hard_share * losses.shape[1]))
        return self.loss_weight * mean_of_nonzero(losses.topk(count, sorted=False).values)

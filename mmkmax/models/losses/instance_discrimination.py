"""The pixel-wise instance discrimination loss."""

from collections.abc import Sequence

from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.models.layers.maps import resized_at
from mmkmax.models.losses.reduction import mean_of_nonzero
from mmkmax.models.losses.sampling import sample_pixels
from mmkmax.models.task_modules.targets import Targets

# Features are at most of unit length, so above this exp(e·e / temperature) needs no shifting.
_MIN_TEMPERATURE = 0.02


@MODELS.register_module()
class InstanceDiscriminationLoss(nn.Module):
    """Teaches each sampled pixel to resemble those of its own segment, and no others.

    Args:
        loss_weight: The factor on the whole loss.
        num_samples: How many pixels are drawn from each image.
        area_exponent: A pixel is drawn by the inverse of its segment's area, to this power.
        temperature: What the pixels' similarities are divided by.
    """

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
        """Give one loss for each (B, D, h, w) map, all on the same draw of pixels."""
        pixels, ids = sample_pixels(targets, self.num_samples, self.area_exponent)
        losses = []
        for feature_map in pixel_features:
            features = resized_at(feature_map, targets.ids.shape[1:], pixels)  # (B, k, D)
            entropy = self.entropy(features * self.temperature**-0.5, ids, targets.labels.shape[1])
            losses.append(self.loss_weight * mean_of_nonzero(entropy))
        return losses

    def entropy(self, features: Tensor, ids: Tensor, num_ids: int) -> Tensor:
        """Give the loss of each of the (B, k) pixels, whose ids are below `num_ids`; 0 for void."""
        valid = ids > 0
        logits = (features @ features.mT).masked_fill(~valid[:, None], -1e4)  # (B, k, k)
        same = ids[:, :, None] == ids[:, None]
        return -(logits.log_softmax(2) * same).sum(2) / same.sum(2) * valid

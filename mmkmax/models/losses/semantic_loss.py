"""The auxiliary head's loss."""

from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.models.layers.maps import to_tokens
from mmkmax.models.losses.reduction import cross_entropy, mean_of_nonzero
from mmkmax.models.losses.sampling import sample_pixels
from mmkmax.models.task_modules.targets import Targets


@MODELS.register_module()
class SampledSemanticLoss(nn.Module):
    """Cross-entropy over `num_samples` labelled pixels, or over all of them if that is 0."""

    def __init__(
        self, loss_weight: float = 1.0, num_samples: int = 4096, area_exponent: float = 2.0
    ) -> None:
        super().__init__()
        self.loss_weight = loss_weight
        self.num_samples, self.area_exponent = num_samples, area_exponent

    def forward(self, semantic_logits: Tensor, targets: Targets) -> Tensor:
        targets = targets.subsample(semantic_logits.shape[2:])
        logits, labels = to_tokens(semantic_logits), targets.semantic()
        if self.num_samples:
            pixels = sample_pixels(targets, self.num_samples, self.area_exponent).pixels
            logits = logits.gather(1, pixels[..., None].expand(-1, -1, logits.shape[2]))
            labels = labels.gather(1, pixels)
        return self.loss_weight * mean_of_nonzero(cross_entropy(logits.float(), labels))

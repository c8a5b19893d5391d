"""All that the mask losses need from a layer's mask logits."""

from typing import NamedTuple

from torch import Tensor

from mmkmax.models.layers.maps import resize, to_map, to_tokens
from mmkmax.models.layers.predictor import Prediction
from mmkmax.models.losses.mask_sums import ResizedSoftmaxSums
from mmkmax.models.task_modules.matcher import Match

_LEAST = 1e-12


class MaskStatistics(NamedTuple):
    """The sums over a layer's masks from which the mask losses are computed."""

    log_probability: Tensor  # (B, h·w): of the query matched to the pixel's segment
    mass: Tensor  # (B, N): each query's probability, summed over labelled pixels

    @classmethod
    def of(cls, mask_logits: Tensor, match: Match) -> "MaskStatistics":
        size = match.targets.ids.shape[1:]
        return cls(
            *ResizedSoftmaxSums.apply(mask_logits, size, match.query_of_pixel, match.covered())
        )

    def with_class_sets(self, prediction: Prediction, match: Match) -> "MaskStatistics":
        """Give each partly labelled pixel the probability of the classes that it may be.

        That is its share of the semantic result, in which masks weigh their queries' classes. So
        it teaches which class a pixel is, and not which query should have it.
        """
        if not (partial := match.targets.partial):
            return self
        classes, masks = prediction.class_logits.softmax(2)[..., :-1], prediction.mask_logits
        sums = to_tokens(masks).softmax(2) @ (classes @ partial.sets.mT.to(classes))
        sums = resize(to_map(sums, masks.shape[2:]), partial.ids.shape[1:]).clamp(min=_LEAST)
        own = (sums.gather(1, partial.ids[:, None]) / sums[:, :1]).log().flatten(1)
        return self._replace(log_probability=own.where(match.labelled == 0, self.log_probability))

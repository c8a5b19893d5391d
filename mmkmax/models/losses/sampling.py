"""Pixel sampling that favours small segments."""

from typing import NamedTuple

import torch
from torch import Tensor

from mmkmax.models.task_modules.targets import Targets


class PixelSample(NamedTuple):
    """The pixels that were drawn from each image, with their segments' ids."""

    pixels: Tensor  # (B, k) flat indices
    ids: Tensor  # (B, k); 0 fills up where an image has fewer than k labelled pixels


def sample_pixels(targets: Targets, num_samples: int, area_exponent: float) -> PixelSample:
    """Draw labelled pixels from each image without replacement, by Gumbel top-k.

    Args:
        targets: The batch's labels.
        num_samples: How many to draw from each image.
        area_exponent: A pixel is drawn by the inverse of its segment's area, to this power.
    """
    ids = targets.ids.flatten(1)
    log_weights = -area_exponent * targets.areas().gather(1, ids).log()
    keys = log_weights - torch.empty_like(log_weights).exponential_().log()
    keys = keys.masked_fill(ids == 0, -torch.inf)
    pixels = keys.topk(min(num_samples, ids.shape[1]), sorted=False).indices
    return PixelSample(pixels, ids.gather(1, pixels))

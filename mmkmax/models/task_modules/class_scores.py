"""From logits to each pixel's class scores, and to a segment for each class."""

from collections.abc import Sequence
from typing import Any

import torch
from mmengine.structures import InstanceData, PixelData
from torch import Tensor

from mmkmax.models.task_modules.mask_tiles import Geometry, probability_tiles


def class_scores(class_logits: Tensor, mask_logits: Tensor, size: Sequence[int]) -> Tensor:
    """Compute each class's probability at each pixel of the input, (B, C, H, W)."""
    size, scores = tuple(size), []
    for classes, masks in zip(class_logits.softmax(2)[..., :-1], mask_logits):
        tiles = probability_tiles(masks, Geometry(size, size, size))
        scores.append(torch.cat([tile @ classes for _, tile in tiles]).unflatten(0, size))
    return torch.stack(scores).permute(0, 3, 1, 2)


def last_as_classes(mask_logits: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Make each of an image's last `count` masks a sure query for one class, in order."""
    return torch.eye(count, count + 1, device=mask_logits.device).log(), mask_logits[-count:]


def class_segments(scores: Tensor, labels: Tensor) -> dict[str, Any]:
    """Make the panoptic fields of a semantic result, with one segment for each class.

    `labels` and their `scores` are each (1, H, W). A segment's score is the mean of its pixels'.
    """
    areas = labels.flatten().bincount()
    sums = labels.flatten().cpu().bincount(scores.flatten().double().cpu())
    present = areas.nonzero()[:, 0]
    means = (sums.to(areas.device) / areas)[present].float()
    return dict(
        pred_panoptic_seg=PixelData(sem_seg=labels.int()),
        pred_segments_info=InstanceData(
            ids=present, labels=present, scores=means, areas=areas[present]
        ),
    )

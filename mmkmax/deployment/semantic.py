"""A semantic kMaX-DeepLab, inside MMSegmentation's segmentor, in the panoptic one's terms."""

from typing import Any

import torch
from mmengine.structures import InstanceData, PixelData
from torch import Tensor, nn

from mmkmax.models import KMaXDeepLab
from mmkmax.models.heads import KMaXSemanticHead


def kmax_head(model: Any) -> Any:
    """None if the model is no kMaX-DeepLab."""
    if isinstance(model, KMaXDeepLab | SemanticNetwork):
        return model.head
    head = getattr(model, "decode_head", None)
    return head.head if isinstance(head, KMaXSemanticHead) else None


def add_segments(sample: Any) -> None:
    """Give a semantic result a segment for each class, scored by its pixels' mean probability."""
    labels, probabilities = sample.pred_sem_seg.data, sample.seg_logits.data
    areas = labels.flatten().bincount()
    sums = labels.flatten().cpu().bincount(probabilities.gather(0, labels).flatten().double().cpu())
    present = areas.nonzero()[:, 0]
    sample.pred_panoptic_seg = PixelData(sem_seg=labels.int())
    sample.pred_segments_info = InstanceData(
        ids=present,
        labels=present,
        scores=(sums.to(areas.device) / areas)[present].float(),
        areas=areas[present],
    )


class SemanticNetwork(nn.Module):
    """The segmentor's network alone, which gives class and mask logits as the panoptic one does."""

    def __init__(self, segmentor: Any) -> None:
        super().__init__()
        self.backbone, self.head = segmentor.backbone, segmentor.decode_head.head

    def logits(self, image: Tensor) -> tuple[Tensor, Tensor]:
        features = self.backbone(image.contiguous(memory_format=torch.channels_last))
        return self.head.predict(features)

    forward = logits

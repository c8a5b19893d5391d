"""kMaX-DeepLab as a decode head of MMSegmentation."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from mmengine.model import BaseModule
from mmseg.registry import MODELS
from torch import Tensor

from mmkmax.errors import InputError
from mmkmax.models.heads.kmax_head import KMaXHead
from mmkmax.models.lean import make_lean
from mmkmax.models.task_modules.class_scores import class_scores
from mmkmax.models.task_modules.partial_labels import PartialLabels
from mmkmax.models.task_modules.targets import Targets


@MODELS.register_module()
class KMaXSemanticHead(BaseModule):
    """A decode head for MMSegmentation, which treats each class in an image as one segment.

    Args:
        num_classes: The number of classes.
        ignore_index: The label of pixels that have no class.
        head: The other arguments of `KMaXHead`.
    """

    align_corners = False  # of the segmentor's last resize, which undoes the image's own

    def __init__(self, num_classes: int, ignore_index: int = 255, **head: Any) -> None:
        super().__init__()
        self.num_classes = self.out_channels = num_classes
        self.ignore_index = ignore_index
        self.head = KMaXHead(num_classes=num_classes, **head)
        make_lean(self)

    def forward(self, features: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        return self.head.predict(_channels_last(features))

    def loss(
        self, features: Sequence[Tensor], samples: Sequence[Any], train_cfg: Any = None
    ) -> dict[str, Tensor]:
        semantic = torch.cat([sample.gt_sem_seg.data for sample in samples])  # (B, H, W)
        ids = torch.where(semantic == self.ignore_index, 0, semantic + 1)
        is_rest = ids == self.num_classes + 1  # as `SegmentsToSemantic` marks it
        if partial := PartialLabels.of_rest(samples, is_rest, self.num_classes):
            ids = ids * ~is_rest
        for sample, largest in zip(samples, ids.amax((1, 2)).tolist()):
            if largest > self.num_classes:
                raise InputError(
                    f"{sample.get('seg_map_path')}: the label {largest - 1} is out of range "
                    f"for {self.num_classes} classes"
                )
        labels = torch.arange(-1, self.num_classes, device=ids.device).expand(len(ids), -1)
        return self.head.loss(_channels_last(features), Targets(ids, labels).with_partial(partial))

    def predict(
        self, features: Sequence[Tensor], metas: Sequence[Mapping[str, Any]], test_cfg: Any = None
    ) -> Tensor:
        """Class scores at the input's size, (B, C, H, W)."""
        size = metas[0]["img_shape"]
        if not isinstance(size, torch.Size):  # sliding windows put their own size there
            size = metas[0].get("pad_shape", size)
        class_logits, mask_logits = self(features)
        return class_scores(class_logits, mask_logits, size[:2])


def _channels_last(features: Sequence[Tensor]) -> list[Tensor]:
    return [feature.contiguous(memory_format=torch.channels_last) for feature in features]

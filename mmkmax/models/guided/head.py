"""kMaX-DeepLab's head, with a classifier on its pixels."""

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from mmdet.registry import MODELS
from torch import Tensor

from mmkmax.models.building import Config, build
from mmkmax.models.heads.kmax_head import KMaXHead
from mmkmax.models.layers.conv import Classifier
from mmkmax.models.task_modules.targets import Targets


@MODELS.register_module()
class GuidedHead(KMaXHead):
    """Its predictions have C more masks after the queries': each class's logits, for the merger."""

    is_guided = True

    def __init__(self, num_classes: int, loss_pixels: Config, **head: Any) -> None:
        super().__init__(num_classes=num_classes, **head)
        self.pixel_classifier = Classifier(self.pixel_decoder.out_channels[-1], num_classes)
        self.loss_pixels = build(loss_pixels)

    def loss(self, features: Sequence[Tensor], targets: Targets) -> dict[str, Tensor]:
        pixels, (final, layers) = self.decode(features)
        semantic_logits = self.auxiliary_head(features) if self.auxiliary_head else None
        losses = self.criterion(final, layers, semantic_logits, targets)
        logits = self.pixel_classifier(F.gelu(pixels))
        with torch.autocast(logits.device.type, enabled=False):
            return losses | dict(loss_pixels=self.loss_pixels(logits, targets))

    def predict(self, features: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        pixels, (final, _) = self.decode(features)
        logits = self.pixel_classifier(F.gelu(pixels))
        class_logits = F.pad(
            final.class_logits, (0, 0, 0, logits.shape[1])
        )  # to keep the shapes alike
        return class_logits.float(), torch.cat([final.mask_logits, logits], 1).float()

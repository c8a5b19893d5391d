"""Matching, and every loss with deep supervision."""

from collections.abc import Sequence

import torch
from mmdet.registry import MODELS, TASK_UTILS
from torch import Tensor, nn

from mmkmax.models.building import Config, build
from mmkmax.models.layers.predictor import Prediction
from mmkmax.models.losses.mask_statistics import MaskStatistics
from mmkmax.models.task_modules.targets import Targets


@MODELS.register_module()
class KMaXCriterion(nn.Module):
    """Matches the final prediction with the truth, and supervises every layer with that match.

    It runs in float32 under mixed precision too. Layer i's losses are named `d{i}.loss_*`.

    Args:
        matcher: The config of what matches queries with segments.
        loss_cls: The config of the loss on the queries' classes.
        loss_dice, loss_mask_id: The configs of the two losses on their masks.
        loss_instance: The config of any loss on the pixels' features.
        loss_semantic: The config of the loss on the auxiliary head, if there is one.
    """

    def __init__(
        self,
        matcher: Config,
        loss_cls: Config,
        loss_dice: Config,
        loss_mask_id: Config,
        loss_instance: Config | None = None,
        loss_semantic: Config | None = None,
    ) -> None:
        super().__init__()
        self.matcher = build(matcher, TASK_UTILS)
        self.loss_cls = build(loss_cls)
        self.loss_dice = build(loss_dice)
        self.loss_mask_id = build(loss_mask_id)
        self.loss_instance = build(loss_instance) if loss_instance else None
        self.loss_semantic = build(loss_semantic) if loss_semantic else None

    def forward(
        self,
        final: Prediction,
        layers: Sequence[Prediction],
        semantic_logits: Tensor | None,
        targets: Targets,
    ) -> dict[str, Tensor]:
        with torch.autocast(targets.ids.device.type, enabled=False):
            predictions = [Prediction(*(x.float() for x in one)) for one in (final, *layers)]
            prefixes = ["", *(f"d{index}." for index in range(len(layers)))]
            match = self.matcher(predictions[0], targets)
            features = [prediction.pixel_features for prediction in predictions]
            instance_losses = self.loss_instance and self.loss_instance(features, match.targets)
            losses = {}
            if semantic_logits is not None and self.loss_semantic:
                is_whole = getattr(self.loss_semantic, "takes_input_size", False)
                own_targets = targets if is_whole else match.targets
                losses["loss_semantic"] = self.loss_semantic(semantic_logits, own_targets)
            for index, (prefix, prediction) in enumerate(zip(prefixes, predictions)):
                masks = MaskStatistics.of(prediction.mask_logits, match)
                masks = masks.with_class_sets(prediction, match)
                losses[f"{prefix}loss_cls"] = self.loss_cls(prediction.class_logits, match)
                losses[f"{prefix}loss_dice"] = self.loss_dice(masks, match)
                losses[f"{prefix}loss_mask_id"] = self.loss_mask_id(masks, match)
                if instance_losses:
                    losses[f"{prefix}loss_instance"] = instance_losses[index]
            return losses

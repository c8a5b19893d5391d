"""Everything between the backbone and the merging."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.models.building import Config, build, refuse_unknown
from mmkmax.models.layers.norm import set_momentum
from mmkmax.models.layers.predictor import Prediction
from mmkmax.models.losses.class_weights import check_class_weights
from mmkmax.models.task_modules.targets import Targets
from mmkmax.models.tuning.activations import recomputing_activations


class HeadOutput(NamedTuple):
    """The final prediction, and those of the layers for deep supervision."""

    final: Prediction
    layers: list[Prediction]


@MODELS.register_module()
class KMaXHead(nn.Module):
    """The paper's head, which runs the two decoders in step and computes the losses.

    Args:
        in_channels: Of the backbone's outputs, finest first.
        num_classes: The number of classes, things and stuff together. The model supplies it.
        pixel_decoder: The config of the pixel path.
        cluster_decoder: The config of the cluster path.
        criterion: The config of the matching and the losses.
        auxiliary_head: The config of a semantic head that is used in training only.
        bn_momentum: For every batch norm in the head. Short schedules need more than 0.01.
        unknown: Any other setting is refused.
    """

    def __init__(
        self,
        in_channels: Sequence[int],
        num_classes: int,
        pixel_decoder: Config,
        cluster_decoder: Config,
        criterion: Config,
        auxiliary_head: Config | None = None,
        bn_momentum: float = 0.01,
        **unknown: Any,
    ) -> None:
        super().__init__()
        refuse_unknown(unknown, "`criterion.loss_cls` or `criterion.loss_semantic`")
        self.pixel_decoder = build(pixel_decoder, in_channels=in_channels)
        self.cluster_decoder = build(
            cluster_decoder, pixel_channels=self.pixel_decoder.out_channels, num_classes=num_classes
        )
        if cluster_decoder.get("num_queries", 1) is None:
            raise InputError("this head learns its centres, so `num_queries` cannot be None")
        self.auxiliary_head = None
        if auxiliary_head:
            self.auxiliary_head = build(
                auxiliary_head, in_channels=in_channels, num_classes=num_classes
            )
        self.criterion = build(criterion)
        if auxiliary_head and getattr(self.criterion, "loss_semantic", True) is None:
            raise InputError("with an `auxiliary_head`, the criterion needs `loss_semantic`")
        check_class_weights(self, num_classes)
        set_momentum(self, bn_momentum)

    @property
    def compiled_methods(self) -> list[str]:
        """What the config's `compile` takes: all of the head but its losses."""
        return ["forward", "auxiliary_head.forward"] if self.auxiliary_head else ["forward"]

    @property
    def cluster_layers(self) -> nn.Module:
        """The module that gives a `HeadOutput`, which `--show-clusters` draws."""
        return self

    def forward(self, features: Sequence[Tensor]) -> HeadOutput:
        pixels, predictions = None, []
        centers = self.cluster_decoder.initial_centers(features[0].shape[0])
        for stage in range(len(self.pixel_decoder.out_channels)):
            pixels = self.pixel_decoder(stage, pixels, features)
            for layer in self.cluster_decoder.layers_after(stage):
                pixels, centers, prediction = layer(pixels, centers)
                if prediction is not None:
                    predictions.append(prediction)
        assert pixels is not None
        return HeadOutput(self.cluster_decoder(pixels, centers), predictions)

    def loss(self, features: Sequence[Tensor], targets: Targets) -> dict[str, Tensor]:
        with recomputing_activations():
            final, layers = self(features)
            semantic_logits = self.auxiliary_head(features) if self.auxiliary_head else None
        return self.criterion(final, layers, semantic_logits, targets)

    def predict(self, features: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """Class logits (B, N, C + 1) and mask logits (B, N, h, w), in float32."""
        final = self(features).final
        return final.class_logits.float(), final.mask_logits.float()

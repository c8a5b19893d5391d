"""The paper's k-means layers and losses, from centres that the pixels have voted for."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.models.building import Config, build
from mmkmax.models.heads.kmax_head import HeadOutput
from mmkmax.models.layers.ablations import DualPathKMeansLayer
from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.layers.kmeans import KMeansLayer, kmeans_update
from mmkmax.models.layers.maps import resize, to_map
from mmkmax.models.layers.norm import set_momentum
from mmkmax.models.layers.predictor import Prediction
from mmkmax.models.seeded.head import SeededHead
from mmkmax.models.seeded.votes import Votes
from mmkmax.models.task_modules.targets import Targets

_LEARNED_SHARE = 0.01  # of each pixel, which a learned centre starts with


@MODELS.register_module()
class SeededKMeansHead(SeededHead):
    """Each cluster of the votes gives its mean feature as a first centre.

    Args:
        kmeans_decoder: A `KMaXClusterDecoder`. Its own `num_queries` learned centres are added,
            for what gets no seed.
        prior_weight: Of the votes' own logits, which are added to every layer's. A centre's
            features alone hardly tell like objects apart.
    """

    def __init__(
        self, *, kmeans_decoder: Config, criterion: Config, prior_weight: float = 1.0, **seeded: Any
    ) -> None:
        super().__init__(**seeded)
        widths, num_classes = self.pixel_decoder.out_channels, len(self.is_thing)
        self.kmeans_decoder = build(kmeans_decoder, pixel_channels=widths, num_classes=num_classes)
        for layer in self.kmeans_decoder.layers:
            if not isinstance(layer, KMeansLayer) or isinstance(layer, DualPathKMeansLayer):
                raise InputError("`kmeans_decoder` takes only k-means layers, with a single path")
        channels = self.kmeans_decoder.centers.shape[1]
        self.first_centers = ConvNorm(widths[-1] + num_classes + 2, channels)
        self.criterion, self.prior_weight = build(criterion), prior_weight
        set_momentum(self, seeded.get("bn_momentum", 0.1))

    def dense(self, features: Sequence[Tensor]) -> tuple[Votes, Sequence[Tensor]]:
        maps = self.pixel_maps(features)
        return self.voter(maps[-1]), maps

    def loss(self, features: Sequence[Tensor], targets: Targets) -> dict[str, Tensor]:
        votes, maps = self.dense(features)
        final, layers = self.refined(votes, maps)
        return self.vote_losses(votes, targets) | self.criterion(final, layers, None, targets)

    def cluster(self, votes: Votes, *maps: Tensor) -> tuple[Tensor, Tensor]:
        final = self.refined(votes, maps).final
        return final.class_logits.float(), final.mask_logits.float()

    def class_queries(self, class_logits: Tensor, mask_logits: Tensor) -> tuple[Tensor, Tensor]:
        return class_logits, mask_logits

    def refined(self, votes: Votes, maps: Sequence[Tensor]) -> HeadOutput:
        decoder, predictions = self.kmeans_decoder, []
        with torch.no_grad():
            classes, masks = super().cluster(votes)
        learned = decoder.initial_centers(len(masks))
        centers = torch.cat([self._seeded_centers(classes, masks, maps[-1]), learned], 2)
        room = learned.shape[2]
        classes = nn.functional.pad(classes - decoder.predictor.void_prior, (0, 0, 0, room))
        masks = nn.functional.pad(masks, (0, 0, 0, 0, 0, room), value=math.log(_LEARNED_SHARE))
        classes, masks = self.prior_weight * classes, self.prior_weight * masks
        for stage, pixels in enumerate(maps):
            for layer in decoder.layers_after(stage):
                prior = classes, resize(masks, pixels.shape[2:])
                _, centers, prediction = layer(pixels, centers, prior)
                predictions.append(prediction)
        final: Prediction = decoder(maps[-1], centers)
        return HeadOutput(final.plus(classes, masks), predictions)

    def _seeded_centers(self, classes: Tensor, masks: Tensor, pixels: Tensor) -> Tensor:
        """From each cluster's mean feature, its size and its classes: (B, C, N, 1)."""
        areas = kmeans_update(masks, torch.ones_like(pixels[:, :1]))
        means = kmeans_update(masks, pixels) / areas.clamp(min=1)
        facts = torch.cat([means, areas.log1p() / 4, to_map(classes.exp(), (-1, 1))], 1)
        return self.first_centers(facts.to(pixels))

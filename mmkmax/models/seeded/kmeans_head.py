"""The paper's k-means layers and losses, from centres that the pixels have voted for."""

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.models.building import Config, build
from mmkmax.models.heads.kmax_head import HeadOutput
from mmkmax.models.layers.ablations import DualPathKMeansLayer
from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.layers.kmeans import KMeansLayer, Prior, cluster_means
from mmkmax.models.layers.maps import resize, to_map
from mmkmax.models.layers.norm import set_momentum
from mmkmax.models.layers.predictor import Prediction
from mmkmax.models.seeded.clustering import Clusters, assigned, logits_of
from mmkmax.models.seeded.head import SeededHead
from mmkmax.models.seeded.votes import Votes
from mmkmax.models.task_modules.targets import Targets


@MODELS.register_module()
class SeededKMeansHead(SeededHead):
    """The paper's layers refine the clusters of the votes.

    Args:
        kmeans_decoder: A `KMaXClusterDecoder`, which here has no learned centres.
    """

    has_varying_shapes = True  # its k-means layers get only the queries that have a seed
    compiled_methods = "forward", "dense"  # PyTorch 2.11's compiler fails on those layers

    def __init__(self, *, kmeans_decoder: Config, criterion: Config, **seeded: Any) -> None:
        super().__init__(**seeded)
        widths = self.pixel_decoder.out_channels
        self.cluster_layers = _SeededLayers(kmeans_decoder, widths, len(self.is_thing))
        if criterion.get("loss_semantic"):
            raise InputError("this head has `loss_pixels` in place of a `loss_semantic`")
        self.criterion = build(criterion)
        set_momentum(self, seeded.get("bn_momentum", 0.1))

    def dense(self, features: Sequence[Tensor]) -> tuple[Votes, Sequence[Tensor]]:
        maps = self.pixel_maps(features)
        return self.voter(maps[-1]), maps

    def loss(self, features: Sequence[Tensor], targets: Targets) -> dict[str, Tensor]:
        votes, maps = self.dense(features)
        final, layers = self.cluster_layers(self._clusters(votes), maps)
        return self.vote_losses(votes, targets) | self.criterion(final, layers, None, targets)

    def cluster(self, votes: Votes, *maps: Tensor) -> tuple[Tensor, Tensor]:
        """The paper's class loss hardly weighs a false query, so its mask's quality must tell."""
        clusters = self._clusters(votes)
        final = self.cluster_layers(clusters, maps).final
        clusters = clusters._replace(mask_logits=final.mask_logits)
        _, quality = assigned(self.cluster_decoder.shares(clusters))
        count = len(self.is_thing)  # the classes' own queries have theirs already
        quality = F.pad(quality[:, :-count], (0, count), value=1.0)
        classes = logits_of(final.class_logits.softmax(2)[..., :-1] * quality[..., None])
        return self.cluster_decoder.filled(clusters._replace(class_logits=classes))

    @torch.no_grad()
    def _clusters(self, votes: Votes) -> Clusters:
        with torch.autocast(self.is_thing.device.type, enabled=False):
            # Untrained votes have peaks everywhere, which is no reason to warn.
            return self.cluster_decoder.clusters(votes, self.is_thing, warns=not self.training)


class _SeededLayers(nn.Module):
    """Each cluster's mean feature is a first centre, and its logits are added to every layer's.

    A centre's features alone would hardly tell like objects apart.
    """

    def __init__(self, decoder: Config, widths: Sequence[int], num_classes: int) -> None:
        super().__init__()
        if {"num_queries", "num_train_queries"} & decoder.keys():
            raise InputError("`kmeans_decoder` has no queries of its own; `cluster_decoder` has")
        self.decoder = build(
            decoder, pixel_channels=widths, num_classes=num_classes, num_queries=None
        )
        for layer in self.decoder.layers:
            if not isinstance(layer, KMeansLayer) or isinstance(layer, DualPathKMeansLayer):
                raise InputError("`kmeans_decoder` takes only k-means layers, with a single path")
        self.first_centers = ConvNorm(widths[-1] + 2, self.decoder.channels)

    def forward(self, clusters: Clusters, maps: Sequence[Tensor]) -> HeadOutput:
        centers, predictions = self._centers(clusters, maps[-1]), []
        void_prior, count = self.decoder.predictor.void_prior, clusters.class_logits.shape[2] - 1
        is_absent = F.pad(~clusters.is_seed, (0, count))
        prior = Prior(clusters.class_logits - void_prior, clusters.mask_logits, is_absent)
        for stage, pixels in enumerate(maps):
            if layers := self.decoder.layers_after(stage):
                own = prior._replace(mask_logits=resize(prior.mask_logits, pixels.shape[2:]))
            for layer in layers:
                _, centers, prediction = layer(pixels, centers, own)
                predictions.append(prediction)

        # A seed changes only what it claims, which keeps merging sparse. The classes' queries stay.
        classes, masks, features = self.decoder(maps[-1], centers)
        claims = 1 - (clusters.floor - clusters.mask_logits[:, :-count]).exp()
        is_seed = F.pad(clusters.is_seed, (0, count))[..., None]
        masks = masks * F.pad(claims, (0, 0, 0, 0, 0, count))
        final = Prediction(torch.where(is_seed, classes, void_prior), masks, features)
        return HeadOutput(final.plus(prior.class_logits, prior.mask_logits), predictions)

    def _centers(self, clusters: Clusters, pixels: Tensor) -> Tensor:
        """From each cluster's mean feature, its size and its score: (B, C, N, 1)."""
        means, areas = cluster_means(clusters.mask_logits, pixels)
        scores = 1 - to_map(clusters.class_logits[..., -1:].exp(), (-1, 1))
        return self.first_centers(torch.cat([means, areas.log1p() / 4, scores], 1).to(pixels))

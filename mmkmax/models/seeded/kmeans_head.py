"""The paper's k-means layers and losses, from centres that the pixels have voted for."""

from collections.abc import Sequence
from inspect import getfullargspec
from typing import Any

import torch
import torch.nn.functional as F
from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.models.building import Config, build
from mmkmax.models.heads.kmax_head import HeadOutput
from mmkmax.models.layers.cluster_layer import ClusterLayer
from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.layers.kmeans import KMeansLayer, Prior, cluster_means
from mmkmax.models.layers.maps import resize, to_map
from mmkmax.models.layers.norm import set_momentum
from mmkmax.models.layers.predictor import Prediction
from mmkmax.models.losses.class_weights import check_class_weights
from mmkmax.models.seeded.clustering import Clusters, assigned, logits_of
from mmkmax.models.seeded.head import LAYER_SETTINGS, SeededHead
from mmkmax.models.seeded.votes import Votes
from mmkmax.models.task_modules.targets import Targets


@MODELS.register_module()
class SeededKMeansHead(SeededHead):
    """A `SeededHead` whose clusters the paper's layers then refine.

    Args:
        kmeans_decoder: The config of a `KMaXClusterDecoder`, which here has no learned centres.
        criterion: The config of the paper's matching and losses.
        cluster_decoder: The config of the votes' clustering. A `layer` in it changes that of
            `kmeans_decoder`, so that a layer is chosen as for the paper's head.
        seeded: The other arguments of `SeededHead`.
    """

    has_varying_shapes = True  # its k-means layers get only the queries that have a seed
    compiled_methods = "forward", "dense"  # PyTorch 2.11's compiler fails on those layers

    def __init__(
        self, *, kmeans_decoder: Config, criterion: Config, cluster_decoder: Config, **seeded: Any
    ) -> None:
        clustering = dict(cluster_decoder)
        kmeans_decoder = _with_layer(kmeans_decoder, clustering.pop("layer", {}))
        if misplaced := [key for key in LAYER_SETTINGS if key in clustering]:
            raise InputError(
                f"this head's `cluster_decoder` clusters the votes, and has no `{misplaced[0]}`; "
                f"set `head.kmeans_decoder.{misplaced[0]}`"
            )
        super().__init__(cluster_decoder=clustering, **seeded)
        widths = self.pixel_decoder.out_channels
        self.cluster_layers = _SeededLayers(kmeans_decoder, widths, len(self.is_thing))
        if criterion.get("loss_semantic"):
            raise InputError("this head has `loss_pixels` in place of a `loss_semantic`")
        self.criterion = build(criterion)
        check_class_weights(self, len(self.is_thing))
        set_momentum(self, seeded.get("bn_momentum", 0.1))

    def dense(self, features: Sequence[Tensor]) -> tuple[Votes, Sequence[Tensor]]:
        maps = self.pixel_maps(features)
        return self.voter(maps[-1]), maps

    def loss(self, features: Sequence[Tensor], targets: Targets) -> dict[str, Tensor]:
        votes, maps = self.dense(features)
        final, layers = self.cluster_layers(self._clusters(votes), maps)
        return self.vote_losses(votes, targets) | self.criterion(final, layers, None, targets)

    def cluster(self, votes: Votes, *maps: Tensor) -> tuple[Tensor, Tensor]:
        """Cluster the votes, refine the clusters, and give their class and mask logits.

        The paper's class loss hardly weighs a false query, so its mask's quality scales its score.
        """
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


def _with_layer(decoder: Config, changes: Config) -> Config:
    """The decoder's config, with `changes` merged into its `layer` as a child config's would be."""
    inherited = {} if changes.get("_delete_") else decoder.get("layer", {})
    layer = {key: value for key, value in {**inherited, **changes}.items() if key != "_delete_"}
    kind = MODELS.get(name) if isinstance(name := layer.get("type"), str) else name
    if isinstance(kind, type) and not issubclass(kind, KMeansLayer) and "averages" not in changes:
        layer.pop("averages", None)  # the base config's, which only a k-means layer takes
    return {**decoder, "layer": layer}


def _takes_prior(layer: nn.Module) -> bool:
    arguments = getfullargspec(type(layer).forward)
    return isinstance(layer, KMeansLayer) and (len(arguments.args) > 3 or bool(arguments.varargs))


class _SeededLayers(nn.Module):
    """Runs the paper's layers, with each cluster's mean feature as a first centre.

    The clusters' logits are added to every layer's, since a centre's features alone would hardly
    tell like objects apart.
    """

    def __init__(self, decoder: Config, widths: Sequence[int], num_classes: int) -> None:
        super().__init__()
        if {"num_queries", "num_train_queries"} & decoder.keys():
            raise InputError("`kmeans_decoder` has no queries of its own; `cluster_decoder` has")
        self.decoder = build(
            decoder, pixel_channels=widths, num_classes=num_classes, num_queries=None
        )
        for layer in self.decoder.layers:
            if getattr(type(layer), "update_pixels", None) is not ClusterLayer.update_pixels:
                raise InputError(
                    "`kmeans_decoder` takes only a `ClusterLayer` with a single path, "
                    "which leaves the pixels as they are"
                )
        self.takes_prior = all(map(_takes_prior, self.decoder.layers))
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
                centers, prediction = self._through(layer, pixels, centers, own)
                if prediction is not None:
                    predictions.append(prediction)

        # A seed changes only what it claims, which keeps merging sparse. The classes' queries stay.
        classes, masks, features = self.decoder(maps[-1], centers)
        claims = 1 - (clusters.floor - clusters.mask_logits[:, :-count]).exp()
        is_seed = F.pad(clusters.is_seed, (0, count))[..., None]
        masks = masks * F.pad(claims, (0, 0, 0, 0, 0, count))
        final = Prediction(torch.where(is_seed, classes, void_prior), masks, features)
        return HeadOutput(final.plus(prior.class_logits, prior.mask_logits), predictions)

    def _through(
        self, layer: Any, pixels: Tensor, centers: Tensor, prior: Prior
    ) -> tuple[Tensor, Prediction | None]:
        """Run one layer. If it knows nothing of a prior, that is added to its prediction."""
        if self.takes_prior:
            return layer(pixels, centers, prior)[1:]
        layer.absent_centers = prior.is_absent
        _, centers, prediction = layer(pixels, centers)
        return centers, prediction and prediction.plus(prior.class_logits, prior.mask_logits)

    def _centers(self, clusters: Clusters, pixels: Tensor) -> Tensor:
        """Make centres, (B, C, N, 1), from each cluster's mean feature, size and score."""
        means, areas = cluster_means(clusters.mask_logits, pixels)
        scores = 1 - to_map(clusters.class_logits[..., -1:].exp(), (-1, 1))
        return self.first_centers(torch.cat([means, areas.log1p() / 4, scores], 1).to(pixels))

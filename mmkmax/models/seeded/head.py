"""The pixel decoder, its votes, and their clustering."""

from collections.abc import Sequence
from typing import Any

import torch
from mmdet.registry import MODELS, TASK_UTILS
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.models.building import Config, build, refuse_unknown
from mmkmax.models.layers.norm import set_momentum
from mmkmax.models.losses.class_weights import check_class_weights
from mmkmax.models.seeded.votes import Voter, Votes
from mmkmax.models.task_modules.targets import Targets

# The settings that the paper's head has in its `cluster_decoder`, and the seeded clustering lacks.
LAYER_SETTINGS = "layer", "depths", "channels", "embed_channels", "initial_mask_scale"


def pixel_maps(decoder: Any, features: Sequence[Tensor]) -> list[Tensor]:
    """Run a pixel decoder, and give each stage's output, coarsest first.

    Args:
        decoder: A `KMaXPixelDecoder`.
        features: The backbone's outputs, finest first.
    """
    maps: list[Any] = [None]
    for stage in range(len(decoder.out_channels)):
        maps.append(decoder(stage, maps[-1], features))
    return maps[1:]


def checked_zoom(loss_zoom: int) -> int:
    """Return a head's `loss_zoom`, or refuse it.

    Args:
        loss_zoom: As the config gives it.
    """
    if type(loss_zoom) is not int or loss_zoom < 1:
        raise InputError(f"`loss_zoom` is {loss_zoom!r}, not a whole number from 1 up")
    return loss_zoom


@MODELS.register_module()
class SeededHead(nn.Module):
    """A head whose pixels vote for their objects' centres, in place of `KMaXHead`.

    It needs no matching, and only prediction clusters the votes.

    Args:
        in_channels: Of the backbone's outputs, finest first.
        num_classes: The number of classes, things and stuff together. The model supplies it.
        pixel_decoder: The config of the pixel path.
        cluster_decoder: The config of the votes' clustering.
        loss_pixels: The config of the loss on each pixel's class.
        loss_votes: The config of the loss on each pixel's vote.
        vote_channels: The width of the convolution that gives the votes.
        bn_momentum: For every batch norm in the head.
        loss_zoom: The losses see the votes enlarged this many times, as prediction enlarges its
            masks. The votes then learn where between two cells an edge lies.
        unknown: Any other setting is refused.
    """

    is_thing: Tensor  # (C,); the model fills it in
    votes_type = Votes

    def __init__(
        self,
        in_channels: Sequence[int],
        num_classes: int,
        pixel_decoder: Config,
        cluster_decoder: Config,
        loss_pixels: Config,
        loss_votes: Config,
        vote_channels: int = 32,
        bn_momentum: float = 0.1,
        loss_zoom: int = 1,
        **unknown: Any,
    ) -> None:
        super().__init__()
        misplaced = [f"cluster_decoder.{key}" for key in LAYER_SETTINGS if key in cluster_decoder]
        if misplaced or "kmeans_decoder" in unknown:
            raise InputError(
                f"`{[*misplaced, 'kmeans_decoder'][0]}` is for the paper's layers, and a "
                "`SeededHead` has none. A `SeededKMeansHead`, as in kmax-deeplab_dinov2-s_small, "
                "has them in `head.kmeans_decoder`, with their type in `head.kmeans_decoder.layer`"
            )
        refuse_unknown(unknown, "`loss_pixels`")
        self.register_buffer("is_thing", torch.ones(num_classes, dtype=torch.bool), False)
        self.pixel_decoder = build(pixel_decoder, in_channels=in_channels)
        self.voter = Voter(self.pixel_decoder.out_channels[-1], vote_channels, num_classes)
        self.cluster_decoder = build(cluster_decoder, TASK_UTILS)
        self.loss_pixels, self.loss_votes = build(loss_pixels), build(loss_votes)
        self.loss_zoom = checked_zoom(loss_zoom)
        check_class_weights(self, num_classes)
        set_momentum(self, bn_momentum)

    def pixel_maps(self, features: Sequence[Tensor]) -> list[Tensor]:
        """Each stage's output, coarsest first."""
        return pixel_maps(self.pixel_decoder, features)

    def forward(self, features: Sequence[Tensor]) -> Votes:
        return self.voter(self.pixel_maps(features)[-1])

    def dense(self, features: Sequence[Tensor]) -> tuple[Votes, Sequence[Tensor]]:
        """The votes, and any maps that `cluster` takes after them."""
        return self(features), ()

    def loss(self, features: Sequence[Tensor], targets: Targets) -> dict[str, Tensor]:
        return self.vote_losses(self(features), targets)

    def vote_losses(self, votes: Votes, targets: Targets) -> dict[str, Tensor]:
        with torch.autocast(targets.ids.device.type, enabled=False):
            votes = votes.enlarged(self.loss_zoom)
            targets = targets.subsample(votes.offsets.shape[2:])
            return dict(
                loss_pixels=self.loss_pixels(votes.class_logits, targets),
                loss_votes=self.loss_votes(votes, targets, self.is_thing),
            )

    def predict(self, features: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        votes, maps = self.dense(features)
        return self.cluster(votes, *maps)

    def cluster(self, votes: Votes) -> tuple[Tensor, Tensor]:
        with torch.autocast(self.is_thing.device.type, enabled=False):
            return self.cluster_decoder(votes, self.is_thing)

    def class_queries(self, class_logits: Tensor, mask_logits: Tensor) -> tuple[Tensor, Tensor]:
        """Give the semantic result's queries: the pixels' classes, as a thing may have no seed."""
        return self.cluster_decoder.class_queries(class_logits, mask_logits, self.is_thing)

"""From votes to queries, with the masks and classes that the paper's merging takes."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
import torch.nn.functional as F
from mmdet.registry import TASK_UTILS
from torch import Tensor

from mmkmax.errors import warn_once
from mmkmax.models.layers.maps import to_map, to_tokens
from mmkmax.models.seeded.joining import border_gaps, groups_of
from mmkmax.models.seeded.votes import Votes, closeness
from mmkmax.models.task_modules.class_scores import last_as_classes
from mmkmax.models.tuning.shapes import has_fixed_shapes, most_in_use

_CANDIDATES = 4  # for each query
_LEAST_SEED = 0.3
_LEAST_MASK = 1e-4  # so that resizing the logarithms does not move a mask's edge


class Clusters(NamedTuple):
    """The logits of the U queries for things that are in use, and then of one for each class."""

    class_logits: Tensor  # (B, U + C, C + 1)
    mask_logits: Tensor  # (B, U + C, h, w)
    floor: Tensor  # (B, 1, h, w): a query's mask logit wherever it claims nothing
    is_seed: Tensor  # (B, U), since some images use fewer


@TASK_UTILS.register_module()
@dataclass
class SeededClusterDecoder:
    """Clusters the pixels' votes into queries with masks and classes. It has no weights.

    Args:
        num_queries: The most things that it finds in an image. One query for each class follows
            them.
        jumps: How often each vote moves on to the vote of the place that it points at.
        separation: Of two seeds of a class whose closeness is above this, the weaker goes.
        reach: A thing's pixel is void if its closeness to every seed is below this.
        stretch: Two clusters of a class are joined if the gap between neighbours' votes on their
            border is less than this, times the root of the distance between their seeds.
    """

    num_queries: int = 64
    jumps: int = 2
    separation: float = 0.1
    reach: float = 0.05
    stretch: float = 0.0

    def __call__(self, votes: Votes, is_thing: Tensor) -> tuple[Tensor, Tensor]:
        """Class logits (B, N + C, C + 1) and mask logits (B, N + C, h, w)."""
        return self.filled(self.clusters(votes, is_thing))

    def clusters(self, votes: Votes, is_thing: Tensor, warns: bool = True) -> Clusters:
        """Cluster the votes. With `warns`, it says if there are more seeds than queries."""
        size, classes = votes.offsets.shape[2:], to_tokens(votes.class_logits).softmax(2)
        things, centers, spreads = classes * is_thing, votes.centers(), to_tokens(votes.spreads)
        for _ in range(self.jumps):
            centers = _sampled(to_map(centers, size), centers)
        seeds, is_seed = self._seeds(votes, centers, things, warns)
        used = most_in_use(is_seed)
        seeds, is_seed, spare = seeds[:, :used], is_seed[:, :used], self.num_queries - used

        own = F.normalize(_at(things, seeds), p=1, dim=2) * is_seed[..., None]  # (B, N, C)
        objects = closeness(centers, _at(centers, seeds), _at(spreads, seeds)) * (classes @ own.mT)
        rest = torch.where(is_thing, self.reach * classes, classes)
        if self.stretch:
            owners = torch.cat([objects, rest], 2).argmax(2).unflatten(1, size)
            groups = self._groups(votes, owners, _at(centers, seeds), own.argmax(2))
            objects = (objects @ groups).minimum(classes @ own.mT)
            is_seed = is_seed & (groups.sum(1) > 0)
        masks = torch.cat([objects, rest], 2) + _LEAST_MASK
        total = masks.sum(2, keepdim=True) + spare * _LEAST_MASK
        masks = masks / total  # (B, h·w, N + C)

        stuff = torch.diag(~is_thing).expand(len(own), -1, -1)
        scores = _scores(masks, classes) * torch.cat([is_seed[..., None] & is_thing, stuff], 1)
        floor = to_map((_LEAST_MASK / total).log(), size)
        return Clusters(logits_of(scores), to_map(masks.log(), size), floor, is_seed)

    def filled(self, clusters: Clusters) -> tuple[Tensor, Tensor]:
        """Give the logits of all queries. Those not in use have no class and the least mask."""
        classes, masks, floor, is_seed = clusters
        if not (spare := self.num_queries - is_seed.shape[1]):
            return classes, masks
        at = classes.shape[1] - classes.shape[2] + 1  # where the classes' queries begin
        void = logits_of(classes.new_zeros(len(classes), spare, classes.shape[2] - 1))
        own, blank = to_tokens(masks), to_tokens(floor).expand(-1, -1, spare)
        return (
            torch.cat([classes[:, :at], void, classes[:, at:]], 1),
            to_map(torch.cat([own[..., :at], blank, own[..., at:]], 2), masks.shape[2:]),
        )

    def shares(self, clusters: Clusters) -> Tensor:
        """The softmax of `filled`'s masks, without the queries left out: (B, h·w, U + C)."""
        masks, floor = to_tokens(clusters.mask_logits).float(), to_tokens(clusters.floor)
        most = masks.amax(2, keepdim=True)
        weights, spare = (masks - most).exp(), self.num_queries - clusters.is_seed.shape[1]
        return weights / (weights.sum(2, keepdim=True) + spare * (floor - most).exp())

    def class_queries(
        self, class_logits: Tensor, mask_logits: Tensor, is_thing: Tensor
    ) -> tuple[Tensor, Tensor]:
        """From one image's logits, a sure query for each class, with the pixels that chose it."""
        if self.reach < 10 * _LEAST_MASK:  # the things' queries are then blank
            return class_logits, mask_logits
        classes, masks = last_as_classes(mask_logits, len(is_thing))
        return classes, masks - torch.where(is_thing, self.reach, 1.0).log()[:, None, None]

    def _groups(self, votes: Votes, owners: Tensor, seeds: Tensor, labels: Tensor) -> Tensor:
        """Find which clusters are parts of one thing, as `groups_of` gives them.

        The root is a compromise: a jump between large things is wide, but also blurred.
        """
        distances = (seeds[:, :, None] - seeds[:, None]).square().sum(3).sqrt()
        gaps = border_gaps(owners, votes.centers(), labels.shape[1])
        is_alike = labels[..., None] == labels[:, None]
        return groups_of(is_alike & (gaps < self.stretch * distances.sqrt()))

    def _seeds(
        self, votes: Votes, centers: Tensor, things: Tensor, warns: bool
    ) -> tuple[Tensor, Tensor]:
        """Pixels of things that vote for themselves: (B, N) indices, and which are in use."""
        stillness = (-0.5 * (votes.offsets / votes.spreads).square().sum(1, keepdim=True)).exp()
        strength = stillness * things.sum(2).view_as(stillness)
        is_peak = (strength == F.max_pool2d(strength, 3, 1, 1)) & (strength > _LEAST_SEED)
        count = _CANDIDATES * self.num_queries
        strength, pixels = F.pad((strength * is_peak).flatten(1), (0, count)).topk(count)
        pixels = pixels * (strength > 0)  # the padding is for maps of fewer pixels

        used = most_in_use(strength > 0)
        centers, spreads = (
            _at(one, pixels[:, :used]) for one in (centers, to_tokens(votes.spreads))
        )
        near, labels = closeness(centers, centers, spreads), _at(things, pixels).argmax(2)[:, :used]
        is_rival = (near.maximum(near.mT) > self.separation) & (
            labels[..., None] == labels[:, None]
        )
        beats = is_rival.float().triu(1)  # (B, stronger, weaker)
        is_unbeaten = beats.sum(1) == 0
        is_kept = (beats * is_unbeaten[..., None]).sum(1) == 0
        strength = strength * F.pad(is_kept.float(), (0, count - used))
        if warns and not has_fixed_shapes() and most_in_use(strength > 0) > self.num_queries:
            doubt = f"it has more things than the head's {self.num_queries} `num_queries`"
            warn_once("an image", f"{doubt}, so the least certain are not found")
        strength, kept = strength.topk(self.num_queries)
        return pixels.gather(1, kept), strength > 0


def logits_of(scores: Tensor) -> Tensor:
    """Turn class probabilities into logits, with the rest of the probability for void.

    Args:
        scores: Each query's probabilities, (B, N, C).
    """
    return torch.cat([scores, 1 - scores.sum(2, keepdim=True)], 2).clamp(min=1e-6).log()


def assigned(masks: Tensor) -> tuple[Tensor, Tensor]:
    """Give each pixel to its best mask, and give the IoU that each mask expects of itself.

    That is its IoU with the pixels that it wins, (B, N), which is low for a fragment.

    Args:
        masks: Soft masks, (B, h·w, N).
    """
    won = (masks == masks.amax(2, keepdim=True)).float()
    overlaps = (won * masks).sum(1)
    return won, overlaps / (won.sum(1) + masks.sum(1) - overlaps).clamp(min=1e-6)


def _scores(masks: Tensor, classes: Tensor) -> Tensor:
    """Each query's mean class probabilities, times its expected IoU: (B, N, C)."""
    won, quality = assigned(masks)
    return (won.mT @ classes) * (quality / won.sum(1).clamp(min=1))[..., None]


def _at(tokens: Tensor, pixels: Tensor) -> Tensor:
    return tokens.gather(1, pixels[..., None].expand(-1, -1, tokens.shape[2]))


def _sampled(maps: Tensor, points: Tensor) -> Tensor:
    """(B, C, h, w) at (B, P, 2) points (y, x), as (B, P, C)."""
    grid = torch.stack([(2 * points[..., axis] + 1) / maps.shape[2 + axis] for axis in (1, 0)], 2)
    values = F.grid_sample(maps, grid[:, None] - 1, padding_mode="border", align_corners=False)
    return to_tokens(values)

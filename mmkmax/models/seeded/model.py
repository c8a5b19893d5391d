"""The whole model, which may average its votes over mirror images."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from mmdet.registry import MODELS
from torch import Tensor

from mmkmax.errors import InputError
from mmkmax.models.base import Logits
from mmkmax.models.detectors import KMaXDeepLab
from mmkmax.models.seeded.class_head import ClassVotes
from mmkmax.models.seeded.votes import Votes
from mmkmax.models.task_modules import Geometry
from mmkmax.structures.sizes import flip_axes


@MODELS.register_module()
class SeededKMaXDeepLab(KMaXDeepLab):
    """kMaX-DeepLab with a head whose pixels vote, which it can average over mirror images.

    Args:
        args, kwargs: Those of `KMaXDeepLab`.
        flips: "horizontal", "vertical" or both. Each doubles the work of a prediction. By default
            they are those of the config's `input`.
    """

    def __init__(self, *args: Any, flips: Sequence[str] = (), **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.views = flip_axes(flips)
        sides = self.sides()
        self.partners = list(sides.partners) if sides.pairs else []
        self.votes_type = getattr(self.head, "votes_type", Votes)
        if self.votes_type is ClassVotes and (things := self.dataset_meta["thing_classes"]):
            raise InputError(
                f"a `PixelClassHead` tells no objects apart, and {things[0]!r} is a thing; "
                "run `new-config` on this data and a shipped base, which then keeps its own head"
            )

    @staticmethod
    def from_input(input: Mapping[str, Any]) -> dict[str, Any]:
        return dict(flips=input.get("flips"))

    def votes(self, batch_inputs: Tensor) -> Votes:
        """Return each pixel's votes for its class and its object's centre."""
        return self._split(self.dense_outputs(batch_inputs))[0]

    def logits(self, batch_inputs: Tensor) -> Logits:
        return self.logits_from(self.dense_outputs(batch_inputs))

    def dense_outputs(self, batch_inputs: Tensor) -> tuple[Tensor, ...]:
        """Compute the votes, and then any other maps that the clustering needs.

        The clustering itself is left out, since its coordinates need float32.
        """
        inputs = batch_inputs, *self.guides(batch_inputs)
        votes, maps = self.head.dense(self.extract_feat(*inputs))
        if len(self.views) > 1:
            mirrored = (self._seen_flipped(inputs, axes) for axes in self.views[1:])
            votes = self.votes_type(*map(torch.stack, zip(votes, *mirrored))).mean()
        return *votes, *maps

    def _seen_flipped(self, inputs: Sequence[Tensor], axes: tuple[int, ...]) -> Votes:
        votes = self.head(self.extract_feat(*(one.flip(axes) for one in inputs)))
        if len(axes) == 1 and self.partners:  # in a mirror, a left arm is a right one
            votes = votes._replace(class_logits=votes.class_logits[:, self.partners])
        return votes.flipped(axes)

    def logits_from(self, outputs: Sequence[Tensor]) -> Logits:
        return self.head.cluster(*self._split(outputs))

    def _split(self, outputs: Sequence[Tensor]) -> tuple[Any, ...]:
        """Put the votes among `dense_outputs` together again, ahead of the other maps."""
        count = len(self.votes_type._fields)
        return self.votes_type(*outputs[:count]), *outputs[count:]

    def merge(
        self, class_logits: Tensor, mask_logits: Tensor, geometry: Geometry, **wanted: bool
    ) -> dict[str, Any]:
        if self.merges_by_pixel():
            classes, masks = self.head.class_queries(class_logits, mask_logits)
            return super().merge(classes, masks, geometry, **wanted)
        semantic_on = wanted.pop("semantic_on", False)
        fields = super().merge(class_logits, mask_logits, geometry, **wanted)
        if semantic_on:
            classes, masks = self.head.class_queries(class_logits, mask_logits)
            fields |= super().merge(classes, masks, geometry, panoptic_on=False, semantic_on=True)
        return fields

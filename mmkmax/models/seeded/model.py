"""The whole model, which may average its votes over mirror images."""

from collections.abc import Sequence
from typing import Any

import torch
from mmdet.registry import MODELS
from torch import Tensor

from mmkmax.models.base import Logits
from mmkmax.models.detectors import KMaXDeepLab
from mmkmax.models.seeded.votes import Votes
from mmkmax.models.task_modules import Geometry
from mmkmax.structures.sizes import flip_axes


@MODELS.register_module()
class SeededKMaXDeepLab(KMaXDeepLab):
    """For a `SeededHead`.

    Args:
        flips: "horizontal", "vertical" or both. Each doubles the work of a prediction.
    """

    def __init__(self, *args: Any, flips: Sequence[str] = (), **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.views = flip_axes(flips)
        sides = self.sides()
        self.partners = list(sides.partners) if sides.pairs else []

    def votes(self, batch_inputs: Tensor) -> Votes:
        def seen_flipped(axes: tuple[int, ...]) -> Votes:
            votes = self.head(self.extract_feat(batch_inputs.flip(axes) if axes else batch_inputs))
            if len(axes) == 1 and self.partners:  # in a mirror, a left arm is a right one
                votes = votes._replace(class_logits=votes.class_logits[:, self.partners])
            return votes.flipped(axes) if axes else votes

        if len(self.views) == 1:
            return seen_flipped(())
        classes, offsets, spreads = map(torch.stack, zip(*map(seen_flipped, self.views)))
        return Votes(classes.mean(0), offsets.mean(0), spreads.log().mean(0).exp())

    def logits(self, batch_inputs: Tensor) -> Logits:
        return self.logits_from(self.votes(batch_inputs))

    def dense_outputs(self, batch_inputs: Tensor) -> tuple[Tensor, ...]:
        """The clustering is left out, since its coordinates need float32."""
        return tuple(self.votes(batch_inputs))

    def logits_from(self, outputs: Sequence[Tensor]) -> Logits:
        return self.head.cluster(Votes(*outputs))

    def merge(
        self, class_logits: Tensor, mask_logits: Tensor, geometry: Geometry, **wanted: bool
    ) -> dict[str, Any]:
        """The semantic result is the pixels' own classes, for a thing may have got no seed."""
        semantic_on = wanted.pop("semantic_on", False)
        fields = super().merge(class_logits, mask_logits, geometry, **wanted)
        if semantic_on:
            queries = self.head.cluster_decoder.class_queries
            classes, masks = queries(class_logits, mask_logits, self.is_thing)
            fields |= super().merge(classes, masks, geometry, panoptic_on=False, semantic_on=True)
        return fields

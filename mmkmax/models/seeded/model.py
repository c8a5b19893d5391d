"""The whole model, which may average its votes over mirror images."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import torch
from mmdet.registry import MODELS
from torch import Tensor

from mmkmax.errors import InputError
from mmkmax.models.detectors import KMaXDeepLab
from mmkmax.models.seeded.votes import Votes

_AXES = dict(vertical=2, horizontal=3)


@MODELS.register_module()
class SeededKMaXDeepLab(KMaXDeepLab):
    """For a `SeededHead`.

    Args:
        flips: "horizontal", "vertical" or both. Each doubles the work of a prediction.
    """

    def __init__(self, *args: Any, flips: Sequence[str] = (), **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not set(flips) <= set(_AXES):
            raise InputError(f'`flips` is {flips!r}, not a list of "horizontal" and "vertical"')
        axes = sorted({_AXES[name] for name in flips})
        self.views = [own for count in (0, 1, 2) for own in combinations(axes, count)]

    def votes(self, batch_inputs: Tensor) -> Votes:
        def seen_flipped(axes: tuple[int, ...]) -> Votes:
            votes = self.head(self.extract_feat(batch_inputs.flip(axes) if axes else batch_inputs))
            return votes.flipped(axes) if axes else votes

        if len(self.views) == 1:
            return seen_flipped(())
        classes, offsets, spreads = map(torch.stack, zip(*map(seen_flipped, self.views)))
        return Votes(classes.mean(0), offsets.mean(0), spreads.log().mean(0).exp())

    def logits(self, batch_inputs: Tensor) -> tuple[Tensor, Tensor]:
        return self.head.cluster(self.votes(batch_inputs))

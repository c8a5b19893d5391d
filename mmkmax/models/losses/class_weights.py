"""A loss's `class_weight`."""

import math
from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from mmkmax.errors import InputError


class ClassWeights(nn.Module):
    """Multiplies each term of a loss by the weight of its true class.

    Args:
        weights: One for each class, in the order of the classes. None leaves the terms alone.
        with_void: The loss has a last class for "no object", whose weight is 1 unless it is given.
    """

    weights: Tensor | None

    def __init__(self, weights: Sequence[float] | None, with_void: bool = False) -> None:
        super().__init__()
        self.with_void = with_void
        table = None
        if weights is not None:
            if not isinstance(weights, list | tuple) or not all(map(_is_weight, weights)):
                raise InputError(f"`class_weight` is {weights!r}, not a list of numbers from 0 up")
            table = torch.tensor(weights, dtype=torch.float32)
        self.register_buffer("weights", table, persistent=False)

    def forward(self, terms: Tensor, labels: Tensor) -> Tensor:
        """Weigh `terms` by `labels` of the same shape. A term whose label is -1 stays as it is."""
        if self.weights is None:
            return terms
        return terms * F.pad(self.weights, (0, 1), value=1.0)[labels]


def check_class_weights(head: nn.Module, num_classes: int) -> None:
    """Refuse any `class_weight` of the wrong length among a head's losses.

    Args:
        head: The module that holds the losses.
        num_classes: How many classes the model has.
    """
    for name, part in head.named_modules():
        if isinstance(part, ClassWeights) and part.weights is not None:
            if len(part.weights) - num_classes in (0, part.with_void):
                continue
            void = ', and at most one more for "no object"' if part.with_void else ""
            raise InputError(
                f"`{name}` has {len(part.weights)} entries; it needs one for each of the "
                f"{num_classes} classes{void}"
            )


def _is_weight(value: object) -> bool:
    return isinstance(value, int | float) and 0 <= value < math.inf

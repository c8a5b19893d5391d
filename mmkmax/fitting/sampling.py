"""How often each of several sets is drawn in training."""

import math
from collections.abc import Sequence

from mmkmax.errors import InputError

_WHOLE_FACTOR = 2
_MOST_ERROR = 0.1  # of a set's share, since its images are repeated a whole number of times


def default_weights(images: Sequence[int], is_whole: Sequence[bool]) -> list[float]:
    """Weigh each set by the root of its size, and twice as much if it is fully labelled."""
    pairs = zip(images, is_whole)
    return [math.sqrt(max(count, 1)) * (_WHOLE_FACTOR if whole else 1) for count, whole in pairs]


def repeats_for(images: Sequence[int], weights: Sequence[float]) -> list[int]:
    """Find how often to repeat each set's images, so that its share follows its weight."""
    if len(weights) != len(images) or not all(0 < weight < math.inf for weight in weights):
        raise InputError(f"--weights needs a number above 0 for each of the {len(images)} sets")
    rates = [weight / max(count, 1) for weight, count in zip(weights, images)]
    for least in range(1, 7):  # from 6 on, rounding is always within the error
        exact = [least * rate / min(rates) for rate in rates]
        if all(abs(round(one) / one - 1) <= _MOST_ERROR for one in exact):
            break
    return [*map(round, exact)]

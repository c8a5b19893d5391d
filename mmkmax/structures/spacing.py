"""A few items that stand for many."""

import numpy as np


def spaced_indices(count: int, most: int) -> list[int]:
    """Evenly from the first of `count` items to the last: `most` of them, or all if fewer."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()

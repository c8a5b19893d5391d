"""A few items that stand for many."""

import numpy as np


def spaced_indices(count: int, most: int) -> list[int]:
    """Pick up to `most` indices, evenly spaced from the first of `count` items to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()

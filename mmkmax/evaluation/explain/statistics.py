"""What one image adds to the figures."""

from dataclasses import dataclass

import numpy as np

from mmkmax.evaluation.explain.examples import Example
from mmkmax.structures.promise import Promise


@dataclass
class ImageStatistics:
    """The counts that one image adds to the figures.

    Every figure comes from these alone, so it cannot matter which process saw which image.
    """

    name: str
    panoptic: np.ndarray | None = None  # (4, C)
    boundary: np.ndarray | None = None  # (4, C)
    semantic: np.ndarray | None = None  # (2, C)
    things_only: bool = False  # as an instance model gives
    promise: Promise | None = None
    void_share: float = 0.0  # of its true pixels
    in_own_set: "ImageStatistics | None" = None  # with its set's class masks as stuff

    # The rest serves the explanation.
    outcomes: np.ndarray | None = None
    confusion: np.ndarray | None = None  # (3, n): the row, column and pixels of each cell not 0
    quality: float = 100.0  # its own PQ over all its segments, or failing that its mIoU
    example: Example | None = None  # only for the worst images

    @property
    def rank(self) -> tuple[float, str]:
        return self.quality, self.name

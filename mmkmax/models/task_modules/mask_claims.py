"""Thresholded masks in little memory."""

from collections.abc import Sequence

import torch
from torch import Tensor

from mmkmax.structures.masks import mask_of, masks_of


class MaskClaims:
    """The masks `probability > threshold` of the first `count` queries, tile by tile.

    Probabilities sum to 1, so fewer than 1 / threshold queries claim any pixel. Storing those few
    takes 4 bytes a pixel at the paper's threshold, however many masks there are.
    """

    def __init__(self, count: int, threshold: float, num_pixels: int, device: torch.device) -> None:
        self.count, self.threshold = count, threshold
        depth = min(count, int(1 / threshold))
        # Queries, counted from 1; 0 is no claim.
        self._claims = torch.zeros(depth, num_pixels, dtype=torch.int16, device=device)
        self._numbers = torch.arange(1.0, count + 1, device=device)
        self._mass = torch.zeros(count, dtype=torch.float64, device=device)
        self.areas = torch.zeros(count, dtype=torch.long, device=device)

    def add(self, span: slice, probabilities: Tensor) -> None:
        # All in floats, which a CPU handles several times faster than booleans.
        own = probabilities[:, : self.count].T.clone(memory_format=torch.contiguous_format)
        claimed = own.clone().gt_(self.threshold)
        self.areas += claimed.sum(1).long()
        self._mass += own.mul_(claimed).sum(1)
        numbers = claimed.mul_(self._numbers[:, None])
        for layer in self._claims:
            layer[span] = highest = numbers.amax(0)
            numbers *= torch.lt(numbers, highest, out=own)

    def mean_probabilities(self) -> Tensor:
        return (self._mass / self.areas.clamp(min=1)).float()

    def mask(self, query: Tensor) -> Tensor:
        """A flat mask."""
        return mask_of(self._claims, (query + 1).short())

    def masks(self, queries: Tensor, size: Sequence[int]) -> Tensor:
        return masks_of(self._claims.unflatten(1, tuple(size)), (queries + 1).short())

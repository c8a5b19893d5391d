"""Thresholded masks in little memory."""

import torch
from torch import Tensor


class MaskClaims:
    """The masks `probability > threshold` of some queries, gathered tile by tile.

    Probabilities sum to 1, so fewer than 1 / threshold queries claim any pixel. Storing those few
    takes 4 bytes a pixel at the paper's threshold, however many masks there are.
    """

    def __init__(self, queries: Tensor, threshold: float, num_pixels: int) -> None:
        self.queries, self.threshold = queries, threshold
        depth = min(len(queries), int(1 / threshold))
        # Positions in `queries`, counted from 1; 0 is no claim.
        self._claims = queries.new_zeros((depth, num_pixels), dtype=torch.int16)
        self._numbers = torch.arange(1.0, len(queries) + 1, device=queries.device)
        self._mass = torch.zeros_like(self._numbers, dtype=torch.float64)
        self.areas = torch.zeros_like(queries)

    def add(self, span: slice, probabilities: Tensor) -> None:
        own = probabilities.index_select(1, self.queries)
        claimed = (own > self.threshold).float()
        self.areas += claimed.sum(0).long()
        self._mass += (own * claimed).sum(0)
        numbers = claimed.mul_(self._numbers)
        for layer in self._claims:
            highest = numbers.amax(1, keepdim=True)
            layer[span] = highest[:, 0]
            numbers.masked_fill_(numbers == highest, 0)

    def mean_probabilities(self) -> Tensor:
        return (self._mass / self.areas.clamp(min=1)).float()

    def mask(self, position: Tensor) -> Tensor:
        """The flat mask of `queries[position]`."""
        number = (position + 1).short()
        mask = self._claims[0] == number
        for layer in self._claims[1:]:
            mask |= layer == number
        return mask

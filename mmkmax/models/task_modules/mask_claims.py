"""Thresholded masks in little memory."""

from collections.abc import Sequence

import torch
from torch import Tensor

from mmkmax.models.task_modules.mask_tiles import Geometry, Pixels, interior_labels
from mmkmax.structures.masks import masks_of


class MaskClaims:
    """Collects the masks `probability > threshold` of the first `count` queries, tile by tile.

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

    def add(self, span: Pixels, probabilities: Tensor, queries: Tensor | None = None) -> None:
        """Record the (pixels, N) probabilities of some pixels of the flattened image.

        `queries` are those of the columns, in order, if some are left out.
        """
        count = self.count if queries is None else int((queries < self.count).sum())
        columns = slice(None) if queries is None else queries[:count]
        # All in floats, which a CPU handles several times faster than booleans.
        own = probabilities[:, :count].T.clone(memory_format=torch.contiguous_format)
        claimed = own.clone().gt_(self.threshold)
        self.areas[columns] += claimed.sum(1).long()
        self._mass[columns] += own.mul_(claimed).sum(1)
        numbers = claimed.mul_(self._numbers[columns, None])
        for layer in self._claims[:count]:
            layer[span] = (highest := numbers.amax(0)).short()
            numbers *= torch.lt(numbers, highest, out=own)

    def add_interiors(
        self, mask_logits: Tensor, is_stuff: Tensor, geometry: Geometry
    ) -> Tensor | None:
        """Record the interiors of stuff without resizing them, and flag the pixels still to `add`.

        A blend of cells is at least as probable as the least of them. Its exact probability would
        only rank the query, which means nothing where no two masks can overlap. Where they can,
        this does nothing. It comes before any `add`.
        """
        if self.threshold < 0.5 or not self.count or not is_stuff.any():
            return None
        best, queries = mask_logits.detach().float().permute(1, 2, 0).softmax(2).max(2)
        queries = queries.where(is_stuff[queries] & (best > self.threshold), -1)
        interiors = interior_labels(queries, geometry)
        self._claims[0] = (interiors + 1).masked_fill_(interiors >= self.count, 0)
        self.areas += self._claims[0].bincount(minlength=self.count + 1)[1:]
        self._mass += self.areas
        return interiors < 0

    def mean_probabilities(self) -> Tensor:
        """Return each query's mean probability over the pixels that it claims."""
        return (self._mass / self.areas.clamp(min=1)).float()

    def runs(self) -> tuple[Tensor, Tensor]:
        """Return the claims (D, R) and lengths (R,) of the stretches in which none changes."""
        if self._claims.device.type != "cpu":  # it would wait for R, so each pixel is a run
            return self._claims, self._claims.new_ones(self._claims.shape[1])
        changes = self._claims.new_zeros(self._claims.shape[1] + 1, dtype=torch.bool)
        changes[:: len(changes) - 1] = True
        for layer in self._claims:
            changes[1:-1] |= layer[1:] != layer[:-1]
        edges = changes.nonzero()[:, 0]
        return self._claims[:, edges[:-1]], edges.diff()

    def masks(self, queries: Tensor, size: Sequence[int]) -> Tensor:
        """Return the boolean masks of some queries, (K, H, W)."""
        return masks_of(self._claims.unflatten(1, tuple(size)), (queries + 1).short())

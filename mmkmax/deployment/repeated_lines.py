"""A ResNet stage for a CPU, which computes the equal rows or columns of the padding only once."""

import math
from itertools import groupby, pairwise

import torch
from mmdet.models.layers import ResLayer
from torch import Tensor, nn

from mmkmax.deployment.locality import is_local, windows
from mmkmax.models.tuning.shapes import has_fixed_shapes

_MOST_BLOCKS = 4  # at a time, since each block uses up a line at both ends of the run
_LEAST_SHARE = 1 / 16  # of the lines: leaving out fewer does not pay for the copies


class SkippingResLayer(ResLayer):
    """A stage that shortens its input's longest run of equal lines, and restores it afterwards.

    Output lines that see only the run are equal too, so one of them is enough. The lines after the
    run, which see the convolutions' own zero padding, are all computed.
    """

    def forward(self, x: Tensor) -> Tensor:
        if has_fixed_shapes() or not all(map(is_local, self)):
            return super().forward(x)
        blocks, step = list(self), math.ceil(len(self) / math.ceil(len(self) / _MOST_BLOCKS))
        for start in range(0, len(blocks), step):
            x = _skipping(nn.Sequential(*blocks[start : start + step]), x)
        return x


def _skipping(blocks: nn.Module, x: Tensor) -> Tensor:
    """Compute `blocks(x)` without the lines that only repeat another."""
    runs = {axis: _longest_run(x, axis) for axis in (2, 3)}
    axis = max(runs, key=lambda axis: len(runs[axis]))
    start = runs[axis].start
    first, last, stride = start, runs[axis].stop, 1  # of the equal lines, after each convolution
    for radius, step in windows(blocks, axis):
        first, last = math.ceil((first + radius) / step), (last - radius) // step
        stride *= step
    spare = last - first
    if spare * stride < _LEAST_SHARE * x.shape[axis]:
        return blocks(x)
    x = blocks(_lines(x, axis, [*range(start), *range(start + spare * stride, x.shape[axis])]))
    return _lines(x, axis, [*range(first), *[first] * spare, *range(first, x.shape[axis])])


def _longest_run(x: Tensor, axis: int) -> range:
    """Find the longest run of lines that each equal the next, in all images of a batch."""
    is_equal = [torch.equal(*pair) for pair in pairwise(x.unbind(axis))]
    groups = groupby(range(len(is_equal)), is_equal.__getitem__)
    runs = (list(lines) for equal, lines in groups if equal)
    return max((range(run[0], run[-1] + 1) for run in runs), key=len, default=range(0))


def _lines(x: Tensor, axis: int, indices: list[int]) -> Tensor:
    """Copy some of a map's rows or columns, in channels-last memory."""
    lines = torch.tensor(indices, device=x.device)
    return x.permute(0, 2, 3, 1).index_select(axis - 1, lines).permute(0, 3, 1, 2)

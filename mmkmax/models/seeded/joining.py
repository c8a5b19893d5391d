"""Joining the clusters that one long or large thing has fallen into.

Its pixels cannot all see its centre, so their votes form a ridge with several seeds on it. Votes
still change slowly everywhere inside a thing, and jump only between two things.
"""

import numpy as np
import torch
from torch import Tensor

from mmkmax.models.layers.maps import to_map

_NEIGHBOURS = (np.s_[..., 1:, :], np.s_[..., :-1, :]), (np.s_[..., 1:], np.s_[..., :-1])
_DOUBLINGS = 4  # joins chains of up to 16 links


def border_gaps(owners: Tensor, centers: Tensor, count: int) -> Tensor:
    """Measure how far apart neighbours' votes are, on average, along each two clusters' border.

    It gives (B, N, N), which is huge for clusters that do not touch.

    Args:
        owners: Each pixel's cluster, (B, h, w), where `count` or more is none.
        centers: Each pixel's vote, (B, h·w, 2).
        count: The number of clusters, N.
    """
    owners, votes = owners.clamp(max=count), to_map(centers, owners.shape[1:])
    totals = centers.new_zeros(len(owners), 2, (count + 1) ** 2)
    for one, other in _NEIGHBOURS:
        gaps = (votes[one] - votes[other]).square().sum(1).sqrt().flatten(1)
        pairs = (owners[one] * (count + 1) + owners[other]).flatten(1)[:, None].expand(-1, 2, -1)
        totals = totals.scatter_add(2, pairs, torch.stack([gaps, torch.ones_like(gaps)], 1))
    totals = totals.unflatten(2, (count + 1, count + 1))[..., :count, :count]
    gaps, lengths = (totals + totals.mT).unbind(1)
    return torch.where(lengths > 0, gaps / lengths.clamp(min=1), 1e9)


def groups_of(linked: Tensor) -> Tensor:
    """Group linked clusters: 1 where a cluster (row) goes into the first that it is linked with.

    Args:
        linked: Which clusters are linked directly, (B, N, N).
    """
    reached = linked.float() + torch.eye(linked.shape[1], device=linked.device)
    for _ in range(_DOUBLINGS):
        reached = (reached @ reached).clamp(max=1)
    return (reached.cumsum(2) == 1) * reached

"""Hungarian matching of queries to segments, by PQ-style similarity."""

from typing import NamedTuple

import numpy as np
import torch
from mmdet.registry import TASK_UTILS
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from mmkmax.models.layers.maps import to_tokens
from mmkmax.models.layers.predictor import Prediction
from mmkmax.models.task_modules.targets import Targets

_EPS = 1e-5


class Match(NamedTuple):
    """Which query stands for which true segment in a batch, and how much each loss weighs."""

    targets: Targets  # at the masks' size; segments that got no query are void
    segment_of_query: Tensor  # (B, N) ids; 0 where unmatched
    query_of_pixel: Tensor  # (B, h·w); arbitrary where void
    labelled: Tensor  # (B, h·w); 1.0 where not void
    labels: Tensor  # (B, N); void where unmatched
    areas: Tensor  # (B, N), of each query's segment
    class_weights: Tensor  # (B, N), from mask quality
    mask_weights: Tensor  # (B, N), from class probability

    def covered(self) -> Tensor:
        """Give 1.0 where a pixel is labelled, even if only in part, (B, h·w)."""
        return self.targets.covered().float() if self.targets.partial else self.labelled


@TASK_UTILS.register_module()
class PQMatcher:
    """Matches queries to true segments one to one, for the largest sum of PQ-style similarity.

    A pair's similarity is its dice times its class's probability. It takes no arguments.
    """

    @torch.no_grad()
    def __call__(self, prediction: Prediction, targets: Targets) -> Match:
        targets = targets.subsample(prediction.mask_logits.shape[2:])
        ids, areas = targets.ids.flatten(1), targets.areas()
        masks = to_tokens(prediction.mask_logits).softmax(2)  # (B, h·w, N)
        classes = prediction.class_logits.softmax(2).mT  # (B, C + 1, N)
        num_queries, void_label = masks.shape[2], classes.shape[1] - 1

        # All (B, S + 1, N), with void in row 0.
        overlap = masks.new_zeros(*areas.shape, num_queries)
        overlap.scatter_add_(1, ids[..., None].expand_as(masks), masks)
        on_void, mass = overlap[:, 0], overlap[:, 1:].sum(1)
        if targets.partial:  # those pixels are in none of the segments, but they are not void
            on_partial = ((targets.partial.ids.flatten(1)[:, None] > 0).to(masks) @ masks)[:, 0]
            on_void, mass = on_void - on_partial, mass + on_partial
        dice = overlap / ((mass[:, None] + areas[..., None]) / 2 + _EPS)
        probability = classes.gather(1, targets.labels.clamp(min=0)[..., None].expand_as(dice))

        segment_of_query = _assign(dice * probability, areas > 0)
        matched = segment_of_query > 0
        queries = torch.arange(num_queries, device=ids.device).expand_as(matched)
        query_of_segment = torch.full_like(areas, -1).scatter_(1, segment_of_query, queries)
        query_of_pixel = query_of_segment.gather(1, ids)
        labelled = (ids > 0) & (query_of_pixel >= 0)

        def own(table: Tensor) -> Tensor:
            return table.gather(1, segment_of_query[:, None]).squeeze(1)

        kept = Targets((ids * labelled).view_as(targets.ids), targets.labels)
        void_share = on_void / (overlap.sum(1) + _EPS)
        return Match(
            targets=kept.with_partial(targets.partial),
            segment_of_query=segment_of_query,
            query_of_pixel=query_of_pixel.clamp(min=0),
            labelled=labelled.float(),
            labels=targets.labels.gather(1, segment_of_query).masked_fill(~matched, void_label),
            areas=areas.gather(1, segment_of_query) * matched,
            class_weights=torch.where(matched, own(dice), void_share).clamp(min=_EPS),
            mask_weights=own(probability).clamp(min=_EPS) * matched,
        )


def _assign(similarity: Tensor, present: Tensor) -> Tensor:
    """Find the id that each query gets. The one transfer to the host serves the whole batch."""
    # A diverged model must reach the loss check, which can say where and when it happened.
    tables = similarity.nan_to_num(0, 0, 0).masked_fill(~present[..., None], -1).cpu().numpy()
    segment_of_query = np.zeros((len(tables), tables.shape[2]), np.int64)
    for assigned, table in zip(segment_of_query, tables):
        ids = np.flatnonzero(table[1:, 0] >= 0) + 1
        rows, queries = linear_sum_assignment(table[ids], maximize=True)
        assigned[queries] = ids[rows]
    return torch.from_numpy(segment_of_query).to(similarity.device, non_blocking=True)

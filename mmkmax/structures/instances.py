"""Masks that may overlap, and the rule that makes segments of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mmkmax.structures.masks import each_mask
from mmkmax.structures.segments import Segments

MIN_SCORE = 0.5


def laid_out(instances: Mapping[str, Any], min_score: float = MIN_SCORE) -> Segments:
    """Make segments of a sample's `pred_instances`, as the panoptic segmentation paper does.

    From the surest down, each mask takes its pixels that are still free, unless most are not.
    """
    scores, labels = (instances[key].cpu().numpy() for key in ("scores", "labels"))
    masks = {
        index: mask.bool().cpu().numpy()
        for index, mask in enumerate(each_mask(instances["masks"]))
        if scores[index] >= min_score
    }
    ids, kept = np.zeros(instances["masks"].shape[1:], np.int16), []
    for index in sorted(masks, key=lambda index: -scores[index]):
        free = masks[index] & (ids == 0)
        if 0 < np.count_nonzero(masks[index]) <= 2 * np.count_nonzero(free):
            kept.append(index)
            ids[free] = len(kept)
    return Segments(ids, labels[kept].astype(np.int64), np.zeros(len(kept), bool))

"""A data sample's results, from a panoptic map that was put together on the host."""

from typing import Any

import numpy as np
import torch
from mmdet.evaluation import INSTANCE_OFFSET
from mmengine.structures import InstanceData, PixelData
from torch import Tensor

from mmkmax.models.task_modules.merger import boxes_of
from mmkmax.structures.masks import masks_of
from mmkmax.structures.tiles import Joined


def result_fields(
    joined: Joined,
    semantic: np.ndarray | None,
    is_thing: Tensor,
    panoptic_on: bool,
    max_instances: int,
) -> dict[str, Any]:
    """The instances are the things with the highest scores; none are made if the limit is 0."""
    values, ids, scores, areas = (torch.from_numpy(one).to(is_thing.device) for one in joined)
    info = InstanceData(
        ids=ids.long(), labels=ids.long() % INSTANCE_OFFSET, scores=scores, areas=areas
    )
    results: dict[str, Any] = {}
    if panoptic_on:
        results.update(pred_panoptic_seg=PixelData(sem_seg=values[None]), pred_segments_info=info)
    if semantic is not None:
        results["pred_sem_seg"] = PixelData(sem_seg=torch.from_numpy(semantic[None]).to(info.ids))
    if max_instances:
        order = scores.argsort(descending=True, stable=True)
        best = order[is_thing[info.labels[order]]][:max_instances]
        masks = masks_of(values[None], ids[best])
        results["pred_instances"] = InstanceData(
            masks=masks, bboxes=boxes_of(masks), labels=info.labels[best], scores=scores[best]
        )
    return results

"""A data sample's fields, from a result that was put together on the host."""

from collections.abc import Mapping
from typing import Any

import torch
from mmdet.evaluation import INSTANCE_OFFSET
from mmengine.structures import InstanceData, PixelData
from torch import Tensor

from mmkmax.models.task_modules.merger import boxes_of, warn_of_dropped_instances
from mmkmax.predictors import Result
from mmkmax.structures.masks import masks_of


def panoptic_fields(result: Result, device: torch.device) -> dict[str, Any]:
    """Make `pred_panoptic_seg` and `pred_segments_info` of a result, on a device."""
    values, ids, scores, areas = (torch.from_numpy(one).to(device) for one in result[:4])
    info = InstanceData(
        ids=ids.long(), labels=ids.long() % INSTANCE_OFFSET, scores=scores, areas=areas
    )
    return dict(pred_panoptic_seg=PixelData(sem_seg=values[None]), pred_segments_info=info)


def best_things(panoptic: Mapping[str, Any], is_thing: Tensor, limit: int) -> InstanceData:
    """Make instances of the things with the highest scores in `panoptic_fields`, up to `limit`."""
    values, info = panoptic["pred_panoptic_seg"].sem_seg, panoptic["pred_segments_info"]
    order = info.scores.argsort(descending=True, stable=True)
    things = order[is_thing[info.labels[order]]]
    if len(things) > limit:
        warn_of_dropped_instances(limit)
    best = info[things[:limit]]
    masks = masks_of(values, best.ids.int())
    return InstanceData(masks=masks, bboxes=boxes_of(masks), labels=best.labels, scores=best.scores)

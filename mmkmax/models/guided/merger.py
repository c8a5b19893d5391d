"""Merging in which pixels choose the class, and the queries only part objects that touch."""

from dataclasses import dataclass
from typing import Any, ClassVar

import cv2
import numpy as np
import torch
from mmdet.evaluation import INSTANCE_OFFSET
from mmdet.registry import TASK_UTILS
from scipy.ndimage import distance_transform_edt, find_objects
from torch import Tensor

from mmkmax.models.task_modules.joined_results import result_fields
from mmkmax.models.task_modules.mask_tiles import Geometry, probability_tiles
from mmkmax.structures.segments import distinct_values
from mmkmax.structures.tiles import Joined


@TASK_UTILS.register_module()
@dataclass
class GuidedMerger:
    """Stuff is a class's pixels, and a thing is a connected part of them.

    A segment's score is the mean probability of its class over its pixels.

    Args:
        thing_threshold, stuff_threshold: The score that a segment must exceed.
        min_thing_area, min_stuff_area: Smaller segments become void; in input pixels.
        query_threshold: A part is divided among the queries that are surer than this of its class
            and lie mostly inside it.
    """

    is_guided: ClassVar[bool] = True

    thing_threshold: float = 0.7
    stuff_threshold: float = 0.7
    min_thing_area: int = 32
    min_stuff_area: int = 256
    query_threshold: float = 0.95
    max_instances: int = 100

    @torch.no_grad()
    def __call__(
        self,
        class_logits: Tensor,  # (N + C, C + 1)
        mask_logits: Tensor,  # (N + C, h, w)
        is_thing: Tensor,  # (C,)
        geometry: Geometry,
        panoptic_on: bool = True,
        semantic_on: bool = False,
        instance_on: bool = False,
    ) -> dict[str, Any]:
        count, things = len(is_thing), is_thing.cpu().numpy()
        certainty, labels = _likeliest(mask_logits[-count:], geometry)
        owners = _likeliest(mask_logits[:-count], geometry)[1]
        sure = class_logits[:-count].float().softmax(1).cpu().numpy() > self.query_threshold
        pixel = np.prod(geometry.original) / np.prod(geometry.resized)  # one of the input's

        values, owned = labels.astype(np.int32), np.bincount(owners.ravel(), minlength=len(sure))
        for label in np.flatnonzero(things & (np.bincount(labels.ravel(), minlength=count) > 0)):
            needed = np.where(
                sure[:, label], np.maximum(owned / 2, self.min_thing_area * pixel), np.inf
            )
            values += INSTANCE_OFFSET * _instances(labels == label, owners, needed)

        ids, segment = distinct_values(values)
        areas = np.bincount(segment.ravel())
        scores = np.bincount(segment.ravel(), certainty.ravel()) / areas
        kinds = things[ids % INSTANCE_OFFSET]
        kept = scores > np.where(kinds, self.thing_threshold, self.stuff_threshold)
        kept &= areas >= pixel * np.where(kinds, self.min_thing_area, self.min_stuff_area)
        values = np.where(kept, ids, count).astype(np.int32)[segment]
        joined = Joined(values, ids[kept], scores[kept].astype(np.float32), areas[kept])
        semantic = labels if semantic_on else None
        return result_fields(
            joined, semantic, is_thing, panoptic_on, self.max_instances * instance_on
        )


def _likeliest(logits: Tensor, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """At the original size, each pixel's highest probability and its index."""
    highest = logits.new_empty(geometry.original).flatten().float()
    indices = torch.empty_like(highest, dtype=torch.int16)
    for span, probabilities in probability_tiles(logits, geometry):
        highest[span], indices[span] = probabilities.max(1)
    return highest.view(geometry.original).cpu().numpy(), indices.view(
        geometry.original
    ).cpu().numpy()


def _instances(mask: np.ndarray, owners: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """Number a mask's objects. A query has one if it owns more than `needed` pixels of a part."""
    count, parts = cv2.connectedComponents(mask.view(np.uint8), connectivity=4)
    for number, box in enumerate(find_objects(parts), 1):
        inside = parts[box] == number
        is_object = np.bincount(owners[box][inside], minlength=len(needed)) > needed
        if is_object.sum() > 1:  # the other queries' pixels go to the nearest object
            is_free = ~(inside & is_object[owners[box]])
            nearest = distance_transform_edt(is_free, return_distances=False, return_indices=True)
            numbers = count + np.cumsum(is_object) - 1
            parts[box][inside] = numbers[owners[box][tuple(nearest)]][inside]
            count += is_object.sum()
    return parts

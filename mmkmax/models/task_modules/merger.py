"""From one image's logits to its panoptic, semantic and instance results."""

from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Literal

import cv2
import torch
from mmdet.evaluation import INSTANCE_OFFSET
from mmdet.registry import TASK_UTILS
from mmengine.structures import InstanceData, PixelData
from torch import Tensor

from mmkmax.errors import InputError, warn_once
from mmkmax.models.task_modules.class_scores import class_segments
from mmkmax.models.task_modules.mask_claims import MaskClaims
from mmkmax.models.task_modules.mask_tiles import (
    Geometry,
    probability_tiles,
    sparse_probability_tiles,
    top_queries,
)
from mmkmax.structures.masks import each_mask, mask_of
from mmkmax.structures.merging import THRESHOLDS, WITHOUT_THINGS, is_pixel_wise

_NO_CHANCE = 1e-5  # of being a thing; an instance's score is exact to within this


@TASK_UTILS.register_module()
@dataclass
class MaskWiseMerger:
    """Merges the queries' masks into segments that do not overlap, the most certain first.

    No loop over queries reads a value back from the device.

    Args:
        thing_threshold, stuff_threshold: The class probability that a query must exceed.
        pixel_threshold: The mask probability that a pixel must exceed.
        overlap_threshold: The share of a mask that must still be free.
        class_exponent, mask_exponent: Of the two scores that rank the queries.
        min_thing_area, min_stuff_area: Smaller segments become void; in input pixels.
        max_instances: The most that an image's `pred_instances` may have.
        semantic_rule: A pixel's class is the likeliest in a "sum" over the queries, or that of its
            "top_query", as in the paper's TensorFlow models.
        pixel_wise: Give each pixel its semantic class, with one segment for each class and no void.
            No threshold then applies. By default this is done if no class is a thing.
    """

    thing_threshold: float = 0.7
    stuff_threshold: float = 0.5
    pixel_threshold: float = 0.4
    overlap_threshold: float = 0.8
    class_exponent: float = 1.0
    mask_exponent: float = 1.0
    min_thing_area: float = 0
    min_stuff_area: float = 0
    max_instances: int = 100
    semantic_rule: Literal["sum", "top_query"] = "sum"
    pixel_wise: bool | None = field(default=None, kw_only=True)

    def __setattr__(self, name: str, value: Any) -> None:
        """Check each setting as it is set, since users change them on a built model too."""
        if expected := _unmet(name, value):
            raise InputError(f"`{name}` is {value!r}, not {expected}")
        if name in THRESHOLDS and vars(self).get(name, value) != value:
            self._last_changed = name
        super().__setattr__(name, value)

    @torch.no_grad()
    def __call__(
        self,
        class_logits: Tensor,  # (N, C + 1)
        mask_logits: Tensor,  # (N, h, w)
        is_thing: Tensor,  # (C,)
        geometry: Geometry,
        panoptic_on: bool = True,
        semantic_on: bool = False,
        instance_on: bool = False,
    ) -> dict[str, Any]:
        """Turn one image's logits into those `pred_*` fields of a data sample that are on."""
        classes = class_logits.float().softmax(1)[:, :-1]
        if is_pixel_wise(self.pixel_wise, is_thing):
            on = panoptic_on, semantic_on, instance_on
            return self._by_pixel(classes, mask_logits, geometry, *on)
        scores, labels = classes.max(1)
        on_cpu = scores.device.type == "cpu"  # a GPU would wait at each tile of the shortcuts
        if semantic_on and on_cpu and not (panoptic_on or instance_on) and _are_classes(classes):
            semantic = top_queries(mask_logits, geometry).view(1, *geometry.original)
            return dict(pred_sem_seg=PixelData(sem_seg=semantic))
        thresholds = torch.where(is_thing[labels], self.thing_threshold, self.stuff_threshold)
        confident = scores > thresholds
        top = classes.flatten().topk(min(self.max_instances, classes.numel()) * instance_on).indices
        top = top[is_thing[top % len(is_thing)]]
        instance_queries, instance_labels = top // len(is_thing), top % len(is_thing)

        # Most queries end up in no result. The others go first, and only they are thresholded.
        needed = (confident & panoptic_on).index_fill(0, instance_queries, True)
        queries = needed.nonzero()[:, 0]
        order = (~needed).byte().argsort(stable=True)
        height, width = geometry.original
        claims = MaskClaims(len(queries), self.pixel_threshold, height * width, scores.device)
        semantic = labels.new_empty(height * width * semantic_on)
        mask_logits = mask_logits.permute(1, 2, 0)
        mask_logits = mask_logits.gather(2, order.expand_as(mask_logits)).permute(2, 0, 1)
        ordered_classes, ordered_labels = classes[order], labels[order]
        # Among so many queries, the lowest logit claims nothing.
        if on_cpu and len(scores) * self.pixel_threshold > 2 and not semantic_on:
            is_stuff = (ordered_classes * is_thing).amax(1) < _NO_CHANCE
            wanted = claims.add_interiors(mask_logits, is_stuff, geometry)
            for tile in sparse_probability_tiles(mask_logits, geometry, wanted):
                claims.add(*tile)
        else:
            for span, masks in probability_tiles(mask_logits, geometry):
                claims.add(span, masks)
                if semantic_on and self.semantic_rule == "sum":
                    semantic[span] = (masks @ ordered_classes).argmax(1)
                elif semantic_on:
                    semantic[span] = ordered_labels[masks.argmax(1)]

        results = {}
        if panoptic_on:
            candidates = scores[queries], labels[queries], confident[queries]
            results.update(self._panoptic(claims, *candidates, is_thing, geometry))
        if semantic_on:
            results["pred_sem_seg"] = PixelData(sem_seg=semantic.view(1, height, width))
        if instance_on:
            positions = torch.searchsorted(queries, instance_queries)
            masks = claims.masks(positions, geometry.original)
            instances = InstanceData(masks=masks, bboxes=boxes_of(masks), labels=instance_labels)
            instances.scores = classes.flatten()[top] * claims.mean_probabilities()[positions]
            results["pred_instances"] = instances
            if len(scores) > self.max_instances:
                left_out = (confident & is_thing[labels]).index_fill(0, instance_queries, False)
                if left_out.any():
                    warn_of_dropped_instances(self.max_instances)
        return results

    def _by_pixel(
        self,
        classes: Tensor,  # (N, C) probabilities
        mask_logits: Tensor,
        geometry: Geometry,
        panoptic_on: bool,
        semantic_on: bool,
        instance_on: bool,
    ) -> dict[str, Any]:
        """Find each pixel's class, and give that one labelling as each result."""
        if name := vars(self).get("_last_changed"):
            warn_once(f"`merger.{name}`", f"it has no effect. {WITHOUT_THINGS}", others="")
        shape, query_labels = (1, *geometry.original), classes.argmax(1)
        scores, labels = classes.new_empty(shape), query_labels.new_empty(shape)
        for span, masks in probability_tiles(mask_logits, geometry):
            if self.semantic_rule == "sum":
                best, own = (masks @ classes).max(1)
            else:
                own = query_labels[masks.argmax(1)]
                best = (masks @ classes).gather(1, own[:, None])[:, 0]
            scores.view(-1)[span], labels.view(-1)[span] = best, own

        results = class_segments(scores, labels) if panoptic_on else {}
        if semantic_on:
            results["pred_sem_seg"] = PixelData(sem_seg=labels)
        if instance_on:
            masks = labels.new_empty((0, *geometry.original), dtype=torch.bool)
            none = dict(labels=labels.new_empty(0), scores=scores.new_empty(0))
            results["pred_instances"] = InstanceData(masks=masks, bboxes=boxes_of(masks), **none)
        return results

    def _panoptic(
        self,
        claims: MaskClaims,
        scores: Tensor,
        labels: Tensor,
        confident: Tensor,
        is_thing: Tensor,
        geometry: Geometry,
    ) -> dict[str, Any]:
        height, width = geometry.original
        ranks = scores**self.class_exponent * claims.mean_probabilities() ** self.mask_exponent
        order = ranks.argsort(descending=True, stable=True)
        order = order[(confident & (claims.areas > 0))[order]]
        scores, labels, things = scores[order], labels[order], is_thing[labels[order]]

        # Each run's query, as its turn counted from 1.
        claimants, lengths = claims.runs()
        owners = torch.zeros_like(lengths, dtype=torch.int16)
        areas = torch.zeros_like(order)
        needed_areas = self.overlap_threshold * claims.areas[order].double()
        for turn, number in enumerate((order + 1).short()):
            free = mask_of(claimants, number) & (owners == 0)
            area = (lengths * free).sum()
            accepted = area > needed_areas[turn]
            owners.masked_fill_(free & accepted, turn + 1)
            areas[turn] = area * accepted

        # Stuff has the instance number 0, so that one class merges into one segment.
        values = labels + INSTANCE_OFFSET * things * (things & (areas > 0)).cumsum(0)
        ids, segment = values.unique(return_inverse=True)
        info = InstanceData(
            ids=ids,
            labels=ids % INSTANCE_OFFSET,
            scores=scores.new_zeros(len(ids)).scatter_reduce_(
                0, segment, scores * (areas > 0), "amax"
            ),
            areas=torch.zeros_like(ids).index_add_(0, segment, areas),
        )
        limits = torch.where(is_thing[info.labels], self.min_thing_area, self.min_stuff_area)
        limits = limits * (height * width / (geometry.resized[0] * geometry.resized[1]))
        kept = info.areas >= limits.clamp(min=1)

        void = len(is_thing)
        value_of_turn = torch.cat([values.new_full((1,), void), values.where(kept[segment], void)])
        pixels = value_of_turn.int()[owners.int()].repeat_interleave(
            lengths.int(), output_size=height * width
        )
        panoptic = pixels.view(1, height, width)
        return dict(pred_panoptic_seg=PixelData(sem_seg=panoptic), pred_segments_info=info[kept])


def _are_classes(classes: Tensor) -> bool:
    """Whether the queries' (N, C) probabilities make each the sure query of one class, in order."""
    return torch.equal(classes, torch.eye(len(classes), device=classes.device))


def warn_of_dropped_instances(limit: int) -> None:
    """Warn, once, that an image has more things than `max_instances` lets through."""
    doubt = f"it has more things than the {limit} of `model.merger.max_instances`"
    warn_once("an image", f"{doubt}, so its instances lack the least certain")


def _unmet(name: str, value: Any) -> str | None:
    """Say what a setting should be, or return None if it is that."""
    number = float(value) if isinstance(value, Real) else -1
    rules = {
        ("semantic_rule",): (str(value) in ("sum", "top_query"), "sum or top_query"),
        ("pixel_threshold",): (0 < number < 1, "between 0 and 1"),
        ("thing_threshold", "stuff_threshold", "overlap_threshold"): (
            0 <= number <= 1,
            "a number from 0 to 1",
        ),
        ("class_exponent", "mask_exponent", "min_thing_area", "min_stuff_area"): (
            number >= 0,
            "a number from 0 up",
        ),
        ("max_instances",): (isinstance(value, Integral) and number >= 0, "a count"),
        ("pixel_wise",): (value is None or isinstance(value, bool), "True, False or None"),
    }
    return next((text for names, (met, text) in rules.items() if name in names and not met), None)


def boxes_of(masks: Tensor) -> Tensor:
    """Find the bounding boxes of (K, H, W) masks, as left, top, right and bottom.

    MMDetection's `mask2bbox` reads back from the device once for each mask.
    """
    if masks.device.type == "cpu":
        boxes = [cv2.boundingRect(mask.view(torch.uint8).numpy()) for mask in each_mask(masks)]
        corners, sides = torch.tensor(boxes, dtype=torch.float32).view(-1, 4).chunk(2, 1)
        return torch.cat([corners, corners + sides], 1)
    rows, columns = (
        torch.empty(len(masks), side, dtype=torch.uint8, device=masks.device)
        for side in masks.shape[1:]
    )
    for index, mask in enumerate(each_mask(masks)):
        rows[index], columns[index] = mask.view(torch.uint8).amax(1), mask.view(torch.uint8).amax(0)
    (left, right), (top, bottom) = _extent(columns), _extent(rows)
    return torch.stack([left, top, right, bottom], 1).float()


def _extent(occupied: Tensor) -> tuple[Tensor, Tensor]:
    """Find the start and end of each row's ones; both are 0 if it has none."""
    end = occupied.shape[1] - occupied.flip(1).argmax(1)
    return occupied.argmax(1), end * occupied.amax(1)

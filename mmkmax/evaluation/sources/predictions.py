"""Any OpenMMLab model's predictions, in the labels of the dataset that scores them."""

from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from mmkmax.errors import InputError
from mmkmax.evaluation.sources.class_matching import relabelled, relabelled_map
from mmkmax.structures import Segments
from mmkmax.structures.instances import MIN_SCORE, laid_out
from mmkmax.structures.masks import each_mask


class Instances(NamedTuple):
    """One image's predicted instances, whose masks may overlap."""

    masks: Iterable[np.ndarray]  # each (H, W) bool, made one at a time
    labels: np.ndarray
    scores: np.ndarray


def label_map(field: Mapping[str, Any]) -> np.ndarray:
    """Read the (H, W) labels of a semantic field, under MMDetection's name or MMSegmentation's."""
    return field["sem_seg" if "sem_seg" in field else "data"][0].cpu().numpy()


class Predictions:
    """Reads the predicted fields of a data sample that has been turned into a dict.

    Args:
        sample: That dict.
        num_classes: The dataset's.
        labels: The dataset's label for each of the model's, or -1. By default they are the same.
    """

    def __init__(
        self, sample: Mapping[str, Any], num_classes: int, labels: np.ndarray | None = None
    ) -> None:
        self.sample, self.num_classes = sample, num_classes
        self.labels = np.arange(num_classes) if labels is None else labels

    def __contains__(self, field: str) -> bool:
        return f"pred_{field}" in self.sample

    def _field(self, name: str, switch: str) -> Any:
        if name not in self:
            raise InputError(f"the model gave no `pred_{name}`; set `model.test_cfg.{switch}=True`")
        return self.sample[f"pred_{name}"]

    @property
    def has_things_only(self) -> bool:
        """Whether there are only instances' masks, which say nothing of stuff."""
        has_masks = "masks" in self.sample.get("pred_instances", ())
        return has_masks and "panoptic_seg" not in self and "sem_seg" not in self

    def segments(self, min_score: float = MIN_SCORE) -> Segments:
        """Return the panoptic segments, or an instance model's masks from `min_score` up."""
        if self.has_things_only:
            return relabelled(laid_out(self.sample["pred_instances"], min_score), self.labels)
        values = self._field("panoptic_seg", "panoptic_on")["sem_seg"][0].cpu().numpy()
        return relabelled(Segments.from_values(values, len(self.labels)), self.labels)

    def scores(self, segments: Segments) -> np.ndarray:
        """Return the scores of the panoptic `segments`, or ones if the model gives none."""
        scores = self.sample.get("pred_segments_info", {}).get("scores", ())
        return scores.cpu().numpy() if 0 < len(scores) == len(segments) else np.ones(len(segments))

    def semantic(self) -> np.ndarray:
        """Return each pixel's label, with `num_classes` for void."""
        values = label_map(self._field("sem_seg", "semantic_on"))
        return relabelled_map(values, self.labels, self.num_classes)

    def instances(self) -> Instances:
        """Return the instances, without pixels that have no data or masks that are then empty."""
        field = self._field("instances", "instance_on")
        if "masks" not in field:
            raise InputError("the model gives boxes, and no masks to score")
        labels = self.labels[field["labels"].long().cpu().numpy()]  # SOLO's are floats if empty
        scores = field["scores"].cpu().numpy()

        def masks() -> Iterable[np.ndarray]:
            whole = (mask.bool().cpu().numpy() for mask in each_mask(field["masks"]))
            void = self.sample.get("gt_void")
            return whole if void is None else (mask & ~void for mask in whole)

        kept = (labels >= 0) & np.array([mask.any() for mask in masks()], bool)
        return Instances(compress(masks(), kept), labels[kept], scores[kept])

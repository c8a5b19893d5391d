"""Any OpenMMLab model's predictions, in the labels of the dataset that scores them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mmkmax.errors import InputError
from mmkmax.structures import Segments


class Instances(NamedTuple):
    masks: list[np.ndarray]  # each (H, W) bool
    labels: np.ndarray
    scores: np.ndarray


class Predictions:
    """Reads the fields of a data sample that has been turned into a dict.

    Args:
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

    def segments(self) -> Segments:
        values = self._field("panoptic_seg", "panoptic_on")["sem_seg"][0].cpu().numpy()
        segments = Segments.from_values(values, len(self.labels))
        labels = self.labels[segments.labels]
        return replace(segments, labels=labels).keep(labels >= 0)

    def semantic(self) -> np.ndarray:
        """Each pixel's label, with `num_classes` for void."""
        field = self._field("sem_seg", "semantic_on")
        values = field["sem_seg" if "sem_seg" in field else "data"][0].cpu().numpy()
        table = np.append(
            np.where(self.labels < 0, self.num_classes, self.labels), self.num_classes
        )
        return table.astype(np.int16).take(values, mode="clip")

    def instances(self) -> Instances:
        """Without empty masks, which have the score 0 and cannot change AP."""
        field = self._field("instances", "instance_on")
        masks, labels, scores = (field[key].cpu().numpy() for key in ("masks", "labels", "scores"))
        labels = self.labels[labels]
        kept = np.flatnonzero((labels >= 0) & masks.any((1, 2)))
        return Instances([masks[index] for index in kept], labels[kept], scores[kept])

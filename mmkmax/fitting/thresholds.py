"""The merger's thresholds that give the highest PQ on a set."""

import dataclasses
from typing import ClassVar

import numpy as np
import torch
from mmengine.dataset import pseudo_collate

from mmkmax.evaluation.explain.reliability import Reliability
from mmkmax.evaluation.judging import judged_objects, judged_segments
from mmkmax.evaluation.metrics.panoptic_quality import Matching, match_segments
from mmkmax.fitting.threshold_search import AREAS, SCORES, Item, Outputs, Search, Settings
from mmkmax.models.base import KMaXModel, Logits, Wanted
from mmkmax.structures import Segments

# A small segment is often unsure too, and then neither limit frees it alone.
_SCORE_OF_AREA = dict(min_thing_area="thing_threshold", min_stuff_area="stuff_threshold")


class ThresholdSearch(Search):
    """Searches for the best thresholds of a panoptic kMaX-DeepLab's merger."""

    model: KMaXModel
    prefix = "model.merger."
    candidates: ClassVar = dict(
        thing_threshold=(*SCORES, 0.99),
        stuff_threshold=SCORES,
        pixel_threshold=(0.3, 0.4, 0.5, 0.7),
        overlap_threshold=(0.5, 0.8, 0.9),
        min_thing_area=(0, 32, 128, 400),
        min_stuff_area=AREAS,
    )

    def _prepare(self) -> dict[str, float]:
        self.model.test_cfg.update(Wanted()._asdict())
        merger = self.model.merger
        return {name: getattr(merger, name) for name in self.candidates if hasattr(merger, name)}

    def _run(self, item: Item) -> Outputs:
        outputs: list[Logits] = []

        def record(inputs: torch.Tensor) -> Logits:
            outputs.append(self.model(inputs))
            return outputs[-1]

        self.model.replaced(runtime=record).predict_results(pseudo_collate([item]))
        return outputs

    def _matched(
        self, item: Item, outputs: Outputs, settings: Settings
    ) -> tuple[Matching, np.ndarray]:
        """Merge an image's outputs, and give their matching with the labels, and their scores."""
        remaining, classes = iter(outputs), self.model.classes
        merger = dataclasses.replace(self.model.merger, **settings)
        model = self.model.replaced(runtime=lambda inputs: next(remaining), merger=merger)
        (result,) = model.predict_results(pseudo_collate([item]))
        truth = Segments.unpack(item["data_samples"].gt_segments)
        found, promise = result.segments(len(classes)), item["data_samples"].get("promise")
        matching = match_segments(*judged_segments(truth, found, promise, classes))
        return matching, result.scores[judged_objects(promise, classes)[found.labels]]

    def _statistics(self, item: Item, outputs: Outputs, settings: Settings) -> np.ndarray:
        return self._matched(item, outputs, settings)[0].statistics(len(self.model.classes))

    def _trials(self, name: str) -> list[dict[str, float]]:
        trials = super()._trials(name)
        if (score := _SCORE_OF_AREA.get(name, "")) in self.present and self.present[name]:
            trials += [{name: 0, score: value} for value in (0.2, 0.0)]
        return trials

    @torch.no_grad()
    def reliability(self) -> Reliability:
        """Measure what the scores are worth, over every segment, however low its score."""
        reliability, unlimited = Reliability(), dict(thing_threshold=0, stuff_threshold=0)
        for item, outputs in self._images():
            reliability.add(*self._matched(item, outputs, unlimited))
        return reliability

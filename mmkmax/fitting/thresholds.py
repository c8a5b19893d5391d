"""The merger's thresholds that give the highest PQ on a set."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from mmengine.dataset import pseudo_collate
from tqdm import tqdm

from mmkmax.evaluation.cross_dataset import CrossDataset
from mmkmax.evaluation.explain.reliability import Reliability
from mmkmax.evaluation.judging import judged_objects, judged_segments
from mmkmax.evaluation.metrics.panoptic_quality import Matching, match_segments, panoptic_quality
from mmkmax.evaluation.metrics.scores import mean_of_scored
from mmkmax.models.base import KMaXModel, Logits, NetworkFunction, Wanted
from mmkmax.structures import Segments

_SCORES = 0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95
_CANDIDATES: dict[str, Sequence[float]] = dict(
    thing_threshold=(*_SCORES, 0.99),
    stuff_threshold=_SCORES,
    pixel_threshold=(0.3, 0.4, 0.5, 0.7),
    overlap_threshold=(0.5, 0.8, 0.9),
    min_thing_area=(0, 32, 128, 400),
    min_stuff_area=(0, 32, 256, 2048, 6400),
)
# A small segment is often unsure too, and then neither limit frees it alone.
_SCORE_OF_AREA = dict(min_thing_area="thing_threshold", min_stuff_area="stuff_threshold")


class ThresholdSearch:
    """Searches for the merger's best thresholds, by merging the same logits again and again.

    It keeps them for as many images as fit in `room` bytes. For the others, the network runs again
    in each round.

    Args:
        model: A panoptic kMaX-DeepLab.
        dataset, indices: A labelled set, and those of its images to fit on.
        room: The bytes that kept logits may take.
    """

    def __init__(
        self, model: KMaXModel, dataset: CrossDataset, indices: Sequence[int], room: float
    ) -> None:
        self.model, self.dataset, self.indices, self.room = model, dataset, indices, room
        self.kept: dict[int, list[Logits]] = {}
        model.test_cfg.update(Wanted()._asdict())

    def _outputs(self, index: int, item: dict[str, Any]) -> list[Logits]:
        """Return the logits of each pass of the network over an image, such as each tile."""
        if index in self.kept:
            device = self.model.is_thing.device
            return [(classes.to(device), masks.to(device)) for classes, masks in self.kept[index]]
        outputs: list[Logits] = []

        def record(inputs: torch.Tensor) -> Logits:
            outputs.append(self.model(inputs))
            return outputs[-1]

        self.model.replaced(runtime=record).predict_results(pseudo_collate([item]))
        if (size := sum(part.nbytes for logits in outputs for part in logits)) <= self.room:
            self.kept[index] = [(classes.cpu(), masks.cpu()) for classes, masks in outputs]
            self.room -= size
        return outputs

    @torch.no_grad()
    def _merged(
        self, settings: Sequence[Mapping[str, float]]
    ) -> Iterator[tuple[int, Matching, np.ndarray]]:
        """Yield each image's matching and scores under each of the settings, with its number."""
        mergers = [dataclasses.replace(self.model.merger, **one) for one in settings]
        for index in tqdm(self.indices, unit="image", leave=False, disable=None):
            item = self.dataset[index]
            outputs = self._outputs(index, item)
            truth = Segments.unpack(item["data_samples"].gt_segments)
            promise = item["data_samples"].get("promise")
            is_judged = judged_objects(promise, self.model.classes)
            for number, merger in enumerate(mergers):
                model = self.model.replaced(runtime=_replaying(outputs), merger=merger)
                (result,) = model.predict_results(pseudo_collate([item]))
                found = result.segments(len(self.model.classes))
                judged = judged_segments(truth, found, promise, self.model.classes)
                yield number, match_segments(*judged), result.scores[is_judged[found.labels]]

    def quality(self, settings: Sequence[Mapping[str, float]]) -> list[float]:
        """Measure the PQ under each of several changes to the merger."""
        sums = np.zeros((len(settings), 4, len(self.model.classes)))
        for number, matching, _ in self._merged(settings):
            sums[number] += matching.statistics(sums.shape[2])
        return [mean_of_scored(panoptic_quality(one)) for one in sums]

    def reliability(self) -> Reliability:
        """Measure what the scores are worth, over every segment, however low its score."""
        reliability = Reliability()
        for _, matching, scores in self._merged([dict(thing_threshold=0, stuff_threshold=0)]):
            reliability.add(matching, scores)
        return reliability

    def fit(self) -> dict[str, float]:
        """Return the changes to make.

        Each setting is tried in turn, and moves only for a real gain.
        """
        changes: dict[str, float] = {}
        names = [name for name in _CANDIDATES if hasattr(self.model.merger, name)]
        for name in tqdm(names, "thresholds", disable=None):
            own = getattr(self.model.merger, name)  # of equal gains, the least move wins
            values = sorted(_CANDIDATES[name], key=lambda value: abs(value - own))
            trials = [changes, *(changes | {name: value} for value in values)]
            if (score := _SCORE_OF_AREA.get(name)) in names and own:
                trials += [changes | {name: 0, score: value} for value in (0.2, 0.0)]
            present, *others = self.quality(trials)
            if max(others) > present + 0.05:
                changes = trials[1 + int(np.argmax(others))]
        return changes


def _replaying(outputs: Sequence[Logits]) -> NetworkFunction:
    remaining = iter(outputs)
    return lambda inputs: next(remaining)

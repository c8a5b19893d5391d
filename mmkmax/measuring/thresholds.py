"""The merger's thresholds that give the highest PQ on a set, from one pass of the network."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from mmengine.dataset import pseudo_collate
from tqdm import tqdm

from mmkmax.evaluation.explain.reliability import Reliability
from mmkmax.evaluation.metrics.panoptic_quality import Matching, match_segments, panoptic_quality
from mmkmax.evaluation.metrics.scores import mean_of_scored
from mmkmax.structures import Segments

_SCORES = 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95
_CANDIDATES: dict[str, Sequence[float]] = dict(
    thing_threshold=(*_SCORES, 0.99),
    stuff_threshold=_SCORES,
    pixel_threshold=(0.3, 0.4, 0.5, 0.7),
    overlap_threshold=(0.5, 0.8, 0.9),
    min_thing_area=(0, 32, 128, 400),
    min_stuff_area=(0, 256, 2048, 6400),
)


class ThresholdSearch:
    """Keeps the network's outputs for each image in `folder`, and merges them again and again."""

    def __init__(self, model: Any, dataset: Any, indices: Sequence[int], folder: Path) -> None:
        self.model, self.dataset = model, dataset
        self.files = {index: folder / f"{index}.pth" for index in indices}
        model.test_cfg.update(panoptic_on=True, semantic_on=False, instance_on=False)
        for index, file in tqdm(self.files.items(), "network", unit="image", disable=None):
            torch.save(self._outputs(dataset[index]), file)

    @torch.no_grad()
    def _outputs(self, item: Any) -> list[Any]:
        """One for each tile."""
        outputs, forward = [], self.model._forward

        def record(inputs: torch.Tensor) -> Any:
            outputs.append(forward(inputs))
            return outputs[-1]

        with patch.object(self.model, "_forward", record):
            self.model.test_step(pseudo_collate([item]))
        return outputs

    def _merged(
        self, settings: Sequence[Mapping[str, float]]
    ) -> Iterator[tuple[int, Matching, Any]]:
        """For each image and each of the settings: its number, the matching and the scores."""
        mergers = [dataclasses.replace(self.model.merger, **one) for one in settings]
        for index, file in self.files.items():
            item, outputs = self.dataset[index], torch.load(file)
            truth = Segments.unpack(item["data_samples"].gt_segments)
            for number, merger in enumerate(mergers):
                with (
                    patch.object(self.model, "_forward", side_effect=outputs),
                    patch.object(self.model, "merger", merger),
                ):
                    (sample,) = self.model.test_step(pseudo_collate([item]))
                values = sample.pred_panoptic_seg.sem_seg[0].cpu().numpy()
                matching = match_segments(
                    truth, Segments.from_values(values, len(self.model.classes))
                )
                yield number, matching, sample.pred_segments_info.scores.cpu().numpy()

    def quality(self, settings: Sequence[Mapping[str, float]]) -> list[float]:
        sums = np.zeros((len(settings), 4, len(self.model.classes)))
        for number, matching, _ in self._merged(settings):
            sums[number] += matching.statistics(sums.shape[2])
        return [mean_of_scored(panoptic_quality(one)) for one in sums]

    def reliability(self) -> Reliability:
        """Of every segment, however low its score."""
        reliability = Reliability()
        for _, matching, scores in self._merged([dict(thing_threshold=0, stuff_threshold=0)]):
            reliability.add(matching, scores)
        return reliability

    def fit(self) -> dict[str, float]:
        """The changes to make. Each setting is tried in turn, and moves only for a real gain."""
        changes: dict[str, float] = {}
        names = [name for name in _CANDIDATES if hasattr(self.model.merger, name)]
        for name in tqdm(names, "thresholds", disable=None):
            trials = [changes, *(changes | {name: value} for value in _CANDIDATES[name])]
            present, *others = self.quality(trials)
            if max(others) > present + 0.05:
                changes = trials[1 + int(np.argmax(others))]
        return changes

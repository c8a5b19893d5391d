"""The search for the thresholds that give the highest PQ on a set, whatever the model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from mmkmax.evaluation.cross_dataset import CrossDataset
from mmkmax.evaluation.metrics.panoptic_quality import panoptic_quality
from mmkmax.evaluation.metrics.scores import mean_of_scored

Item: TypeAlias = dict[str, Any]  # an image with its labels, from a `CrossDataset`
Outputs: TypeAlias = Sequence[tuple[Tensor, ...]]  # of each pass over an image, such as each tile
Settings: TypeAlias = Mapping[str, float]

SCORES = 0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95
AREAS = 0, 32, 256, 2048, 6400
_LEAST_GAIN = 0.05


class Search(ABC):
    """Searches for a model's best thresholds, by merging its network's outputs again and again.

    It keeps them for as many images as fit in `room` bytes. For the others, the network runs again
    in each round.

    Args:
        model: The model, whose `test_cfg` the search may change.
        dataset, indices: A labelled set, and those of its images to fit on.
        room: The bytes that kept outputs may take.
    """

    candidates: ClassVar[Mapping[str, Sequence[float]]]  # the values to try, by threshold
    prefix: ClassVar[str]  # makes a config's key of a threshold's name
    figure: ClassVar[str] = "PQ"

    def __init__(
        self, model: Any, dataset: CrossDataset, indices: Sequence[int], room: float
    ) -> None:
        self.model, self.dataset, self.indices, self.room = model, dataset, indices, room
        self.kept: dict[int, Outputs] = {}
        self.present = self._prepare()

    @abstractmethod
    def _prepare(self) -> dict[str, float]:
        """Make the model give all that the search needs, and return its present thresholds."""

    @abstractmethod
    def _run(self, item: Item) -> Outputs:
        """Run the network on an image, as far as no threshold applies."""

    @abstractmethod
    def _statistics(self, item: Item, outputs: Outputs, settings: Settings) -> np.ndarray:
        """Merge an image's outputs under these thresholds, and give the (4, C) sums of its PQ."""

    def _images(self) -> Iterator[tuple[Item, Outputs]]:
        """Yield each image with its outputs."""
        device = self.model.data_preprocessor.device
        for index in tqdm(self.indices, unit="image", leave=False, disable=None):
            item = self.dataset[index]
            if index in self.kept:
                yield item, _moved(self.kept[index], device)
                continue
            outputs = self._run(item)
            if (size := sum(part.nbytes for one in outputs for part in one)) <= self.room:
                self.kept[index] = _moved(outputs, "cpu")
                self.room -= size
            yield item, outputs

    @torch.no_grad()
    def quality(self, trials: Sequence[Settings]) -> list[float]:
        """Measure the PQ under each of several changes to the thresholds."""
        images = [
            [self._statistics(item, outputs, {**self.present, **one}) for one in trials]
            for item, outputs in self._images()
        ]
        return [mean_of_scored(panoptic_quality(one)) for one in np.sum(images, 0)]

    def _trials(self, name: str) -> list[dict[str, float]]:
        """List the changes to try for a threshold. Of equal gains, the earlier wins."""
        values = sorted(self.candidates[name], key=lambda value: abs(value - self.present[name]))
        return [{name: value} for value in values]

    def fit(self) -> dict[str, float]:
        """Return the changes to make.

        Each threshold is tried in turn, and moves only for a real gain.
        """
        changes: dict[str, float] = {}
        for name in tqdm(self.present, "thresholds", disable=None):
            trials = [changes | one for one in self._trials(name)]
            present, *others = self.quality([changes, *trials])
            if max(others) > present + _LEAST_GAIN:
                changes = trials[int(np.argmax(others))]
        return changes


def _moved(outputs: Outputs, device: torch.device | str) -> Outputs:
    return [tuple(part.to(device) for part in one) for one in outputs]

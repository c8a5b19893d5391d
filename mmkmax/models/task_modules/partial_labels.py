"""A batch's pixels whose object is unknown, with the classes that each of them may be."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor


class PartialLabels(NamedTuple):
    """What class masks and exhaustive sets tell of the pixels that are in no known segment."""

    ids: Tensor  # (B, H, W): each pixel's row of `sets`; 0 for any pixel that is not of this kind
    sets: Tensor  # (B, K, C): flags for classes. The first row has them all.

    @classmethod
    def from_samples(cls, samples: Sequence[Any], ids: Tensor, num_classes: int) -> Self | None:
        """Gather what the samples' promises say of their crowds, or give None if that is nothing.

        `ids` are the batch's segment ids, (B, H, W).
        """
        promises = {
            index: promise.class_sets()
            for index, promise in enumerate(sample.get("promise") for sample in samples)
            if promise and promise.is_partial
        }
        if not promises:
            return None
        count = max(len(own) for own, _ in promises.values())
        regions, sets = torch.zeros_like(ids), np.ones((len(ids), count, num_classes), bool)
        for index, (own, set_of_label) in promises.items():
            segments, sets[index, : len(own)] = samples[index].gt_segments, own
            rows = _on(ids.device, set_of_label)[segments.labels] * segments.crowd
            regions[index] = F.pad(rows, (1, 0))[ids[index]]
        return cls(regions, _on(ids.device, sets))

    @classmethod
    def of_rest(cls, samples: Sequence[Any], is_rest: Tensor, num_classes: int) -> Self | None:
        """Do the same for semantic labels, where `is_rest` flags the rest of exhaustive sets."""
        sets = np.ones((len(samples), 2, num_classes), bool)
        for own, sample in zip(sets, samples):
            if (promise := sample.get("promise")) and promise.exhaustive:
                own[1] = ~promise.classes
        return None if sets.all() else cls(is_rest.int(), _on(is_rest.device, sets))


def _on(device: torch.device, values: np.ndarray) -> Tensor:
    return torch.from_numpy(values).to(device, non_blocking=True)

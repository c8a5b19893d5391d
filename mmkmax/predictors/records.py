"""What a predictor takes and gives."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from mmdet.structures import DetDataSample
from mmengine.structures import BaseDataElement
from torch import Tensor

from mmkmax.structures import Segments
from mmkmax.structures.resizing import resized_window
from mmkmax.structures.sizes import Size


class View(NamedTuple):
    """An image, and how the network is to see it. Sizes are (height, width)."""

    pixels: Tensor  # (3, H, W) BGR bytes, at any size
    padded: Size  # the network's input
    resized: Size  # the image within it
    original: Size  # the result

    @classmethod
    def of(cls, pixels: Tensor, sample: BaseDataElement, rescale: bool = True) -> Self:
        """Make the view of what a test pipeline gives."""
        resized = sample.get("img_shape", pixels.shape[1:])[:2]
        original = sample.get("ori_shape", resized)[:2] if rescale else resized
        padded = sample.get("pad_shape", resized)[:2]
        return cls(pixels, tuple(padded), tuple(resized), tuple(original))

    def batch(self) -> dict[str, Any]:
        """Make a batch of this one image, as a data preprocessor takes it."""
        sizes = dict(pad_shape=self.padded, img_shape=self.resized, ori_shape=self.original)
        return dict(inputs=[self.fitted()], data_samples=[DetDataSample(metainfo=sizes)])

    def fitted(self) -> Tensor:
        """Return the pixels at the `resized` size."""
        if self.pixels.shape[1:] == self.resized:
            return self.pixels
        image = self.pixels.permute(1, 2, 0).byte().contiguous().cpu().numpy()
        image = resized_window(image, self.resized, (0, 0), self.resized)
        return torch.from_numpy(image).permute(2, 0, 1)


class Result(NamedTuple):
    """An image's segments, on the host."""

    values: np.ndarray  # (H, W) int32, in MMDetection's panoptic encoding
    ids: np.ndarray  # (S,): the values that occur, sorted
    scores: np.ndarray
    areas: np.ndarray
    maps: Mapping[str, np.ndarray] = {}  # other labellings, each (H, W) int16, such as "semantic"

    @classmethod
    def of(cls, sample: BaseDataElement) -> Self:
        """Read the `pred_*` fields of a data sample."""
        info, semantic = sample.pred_segments_info, sample.get("pred_sem_seg", {}).get("sem_seg")
        parts = sample.pred_panoptic_seg.sem_seg[0], info.ids, info.scores, info.areas
        values, ids, scores, areas = (part.cpu().numpy() for part in parts)
        maps = {} if semantic is None else dict(semantic=semantic[0].short().cpu().numpy())
        return cls(values, ids, scores, areas, maps)

    def segments(self, num_classes: int) -> Segments:
        """Decode the values into a map of segments, which come in the order of `ids`."""
        return Segments.from_values(self.values, num_classes)


Predictor = Callable[[View], Result]

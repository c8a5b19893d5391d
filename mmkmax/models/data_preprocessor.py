"""Normalisation and padding."""

from collections.abc import Sequence
from typing import Any

import torch
from mmdet.registry import MODELS
from mmengine.model import BaseDataPreprocessor

from mmkmax.predictors import is_composed


@MODELS.register_module()
class KMaXDataPreprocessor(BaseDataPreprocessor):
    """Turns BGR bytes into a normalised RGB batch, padded with 0 at the bottom and right.

    MMDetection's pads to a multiple only. This pads to each sample's `pad_shape`, and also zeroes
    the `padding` that the pipeline leaves inside an image.

    Args:
        mean, std: Of red, green and blue, from 0 to 255.
        non_blocking: Do not wait for a GPU after each copy. A large one may still hold the host,
            unless the loader has `pin_memory`.
    """

    def __init__(
        self,
        mean: Sequence[float] = (127.5, 127.5, 127.5),
        std: Sequence[float] = (127.5, 127.5, 127.5),
        non_blocking: bool = True,
    ) -> None:
        super().__init__()
        self.non_blocking = non_blocking
        self.register_buffer("mean", torch.tensor(mean).view(3, 1, 1), persistent=False)
        self.register_buffer("std", torch.tensor(std).view(3, 1, 1), persistent=False)

    def forward(self, data: dict[str, Any], training: bool = False) -> dict[str, Any]:
        # A copy in the other direction could be read before it is whole.
        self._non_blocking = self.non_blocking and self.device.type != "cpu"
        data = self.cast_data(data)
        images, samples = data["inputs"], data.get("data_samples")
        if is_composed(samples):  # the model sends each view here in turn
            return dict(inputs=list(images), data_samples=samples)
        sizes = [image.shape[1:] for image in images]
        sizes += [sample.pad_shape[:2] for sample in samples or () if "pad_shape" in sample]
        size = tuple(map(max, zip(*sizes)))
        batch = self.mean.new_zeros(len(images), *size, 3).permute(0, 3, 1, 2)  # channels-last
        for index, image in enumerate(images):
            area = batch[index, :, : image.shape[1], : image.shape[2]]
            area.copy_(image.flip(0)).sub_(self.mean).div_(self.std)
            if samples:
                samples[index].set_metainfo(dict(batch_input_shape=size))
                if "padding" in samples[index]:
                    area.masked_fill_(samples[index].padding, 0)
        return dict(inputs=batch, data_samples=samples)

"""An inferencer without a network, for measuring and testing all that surrounds one."""

from typing import Any

import numpy as np
import torch
from mmdet.structures import DetDataSample
from mmengine.structures import InstanceData, PixelData

from mmkmax.apis import KMaXInferencer, load_config
from mmkmax.inference.input_spec import InputSpec
from mmkmax.structures import ClassList
from mmkmax.structures.classes import INSTANCE_OFFSET


class StandIn(KMaXInferencer):
    """Red is a pixel's class, or void if there is none so high, and green tells things apart."""

    def __init__(self, classes: ClassList) -> None:
        self.classes, self.input = classes, _INPUT
        self.pipeline, self.collate_fn = np.asarray, np.stack

    def forward(self, inputs: Any, **kwargs: Any) -> list[Any]:
        _, green, red = torch.from_numpy(inputs[0]).int().unbind(2)
        values = red.clamp(max=len(self.classes)) + INSTANCE_OFFSET * green
        ids, areas = values[red < len(self.classes)].unique(return_counts=True)
        info = InstanceData(ids=ids, areas=areas, scores=torch.linspace(0.9, 0.5, len(ids)))
        sample = DetDataSample(pred_panoptic_seg=PixelData(sem_seg=values[None]))
        sample.pred_segments_info = info
        return [sample]


_INPUT = InputSpec.of(load_config("kmax-deeplab_small"))

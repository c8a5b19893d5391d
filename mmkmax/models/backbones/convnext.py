"""MMPreTrain's ConvNeXt, padded so that odd sizes keep their corners aligned."""

from typing import Any

import torch
import torch.nn.functional as F
from mmdet.registry import MODELS
from mmpretrain.models import ConvNeXt
from torch import Tensor, nn

from mmkmax.models.backbones.freezing import Freezable, first_stages

_OFFICIAL_NAMES = {".dwconv.": ".depthwise_conv.", ".pwconv": ".pointwise_conv"}


@MODELS.register_module()
class KMaXConvNeXt(Freezable, ConvNeXt):
    """MMPreTrain's ConvNeXt without output norms, for sides of 32k + 1.

    It loads weights named as in MMPreTrain or in the official release.

    Args:
        stem_output: Put the patch convolution's normalised output before the stages'.
        frozen_stages: 1 to 4 freeze the stem and that many stages. As in MMPreTrain, 0 freezes
            nothing, and nor does -1.
        norm_eval: Keep every batch norm's running statistics as they are in training.
        kwargs: Those of MMPreTrain's `ConvNeXt`, such as `arch`.
    """

    downsample_layers: nn.ModuleList
    stages: nn.ModuleList

    def __init__(
        self,
        stem_output: bool = False,
        frozen_stages: int = -1,
        norm_eval: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(out_indices=[], **kwargs)
        self.stem_output = stem_output
        stem, *downsamples = self.downsample_layers
        stages = [self.stages[0], *map(nn.Sequential, downsamples, self.stages[1:])]
        self.freeze(first_stages(stem, stages, frozen_stages or -1), norm_eval)

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        outputs = []
        for index, (downsample, stage) in enumerate(zip(self.downsample_layers, self.stages)):
            x = downsample(F.pad(x, (0, 1, 0, 1) if index else (1, 2, 1, 2)))
            x = x.contiguous(memory_format=torch.channels_last)  # the stem's norm undoes it
            if index == 0 and self.stem_output:
                outputs.append(x)
            x = stage(x)
            outputs.append(x)
        return tuple(outputs)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        for key in [key for key in state if key.startswith(prefix)]:
            state[self.own_name(key)] = state.pop(key)
        super()._load_from_state_dict(state, prefix, *args)

    @staticmethod
    def own_name(key: str) -> str:
        for official, own in _OFFICIAL_NAMES.items():
            key = key.replace(official, own)
        return key

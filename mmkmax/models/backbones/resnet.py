"""MMDetection's ResNet, with the stem's output on request."""

from typing import Any, Literal

import torch.nn.functional as F
from mmdet.models import ResNet
from mmdet.registry import MODELS
from torch import Tensor

from mmkmax.errors import InputError
from mmkmax.models.backbones.freezing import check_frozen_stages


@MODELS.register_module()
class KMaXResNet(ResNet):
    """MMDetection's ResNet, which can also give its stem's output.

    Args:
        stem_output: Put the stem's feature before the stages'. The paper takes it before the
            max-pool; the authors' Cityscapes checkpoint takes it after.
        norm_eval: Keep every batch norm's running statistics as they are in training. Unlike
            MMDetection's, it is off by default.
        frozen_stages: -1 freezes nothing, 0 the stem, and 1 to 4 the stem and that many stages.
        kwargs: Those of MMDetection's `ResNet`, such as `depth`.
    """

    def __init__(
        self,
        stem_output: Literal["before_pool", "after_pool"] | None = None,
        norm_eval: bool = False,
        frozen_stages: int = -1,
        **kwargs: Any,
    ) -> None:
        check_frozen_stages(frozen_stages, kwargs.get("num_stages", 4))
        super().__init__(norm_eval=norm_eval, frozen_stages=frozen_stages, **kwargs)
        if stem_output not in (None, "before_pool", "after_pool"):
            raise InputError(f"`stem_output` is {stem_output!r}, not before_pool or after_pool")
        self.stem_output = stem_output

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        stem = self.stem(x) if self.deep_stem else F.relu_(self.norm1(self.conv1(x)))
        x = self.maxpool(stem)
        outputs = {None: [], "before_pool": [stem], "after_pool": [x]}[self.stem_output]
        for index, name in enumerate(self.res_layers):
            x = getattr(self, name)(x)
            if index in self.out_indices:
                outputs.append(x)
        return tuple(outputs)

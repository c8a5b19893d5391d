"""MMDetection's ResNet, with the stem's output on request."""

from typing import Any, Literal

import torch.nn.functional as F
from mmdet.models import ResNet
from mmdet.registry import MODELS
from torch import Tensor

from mmkmax.errors import InputError


@MODELS.register_module()
class KMaXResNet(ResNet):
    """Its batch norms train by default.

    Args:
        stem_output: Put the stem's feature before the stages'. The paper takes it before the
            max-pool; the authors' Cityscapes checkpoint takes it after.
    """

    def __init__(
        self,
        stem_output: Literal["before_pool", "after_pool"] | None = None,
        norm_eval: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(norm_eval=norm_eval, **kwargs)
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

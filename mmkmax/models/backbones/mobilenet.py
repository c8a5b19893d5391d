"""torchvision's MobileNetV2, so that its file of ImageNet weights loads as it is."""

from functools import partial
from itertools import pairwise
from typing import Any

from mmdet.registry import MODELS
from mmengine.model import BaseModule
from torch import Tensor
from torchvision.models import MobileNetV2

from mmkmax.models.backbones.freezing import Freezable, first_stages
from mmkmax.models.layers.norm import BatchNorm
from mmkmax.models.tuning.depthwise import StridedDepthwiseConv

_LAST_OF_STRIDE = 3, 6, 13, 17  # the blocks whose outputs have strides 4 to 32


@MODELS.register_module()
class KMaXMobileNetV2(Freezable, BaseModule):
    """MobileNetV2, whose four stages give 24, 32, 96 and 320 channels at strides 4 to 32.

    Args:
        frozen_blocks: How many of the 18 do not train. The first are the slowest.
        init_cfg: As in MMEngine.
        frozen_stages: -1 freezes nothing, 0 the stem, and 1 to 4 the stem and that many stages.
            If it is given, it takes the place of `frozen_blocks`.
        norm_eval: Keep every batch norm's running statistics as they are in training.
    """

    def __init__(
        self,
        frozen_blocks: int = 0,
        init_cfg: Any = None,
        frozen_stages: int | None = None,
        norm_eval: bool = False,
    ) -> None:
        super().__init__(init_cfg)
        norm = partial(BatchNorm, eps=1e-5, momentum=0.1)
        self.features = MobileNetV2(norm_layer=norm).features[: _LAST_OF_STRIDE[-1] + 1]
        for block in self.features[1:]:
            if block.stride == 2:
                depthwise = block.conv[1]
                depthwise[0] = StridedDepthwiseConv(depthwise.out_channels)
        if frozen_stages is None:
            self.freeze(self.features[:frozen_blocks].parameters(), norm_eval)
        else:
            stages = [self.features[a + 1 : b + 1] for a, b in pairwise((0, *_LAST_OF_STRIDE))]
            self.freeze(first_stages(self.features[0], stages, frozen_stages), norm_eval)

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        outputs = []
        for index, block in enumerate(self.features):
            x = block(x)
            if index in _LAST_OF_STRIDE:
                outputs.append(x)
        return tuple(outputs)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        classifier = f"{prefix}features.{len(self.features)}.", f"{prefix}classifier."
        for key in [key for key in state if key.startswith(classifier)]:
            del state[key]
        super()._load_from_state_dict(state, prefix, *args)

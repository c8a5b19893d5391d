"""The backbones of DeepLab2, the authors' TensorFlow library, whose ResNet-50 is its own."""

from typing import Any

from mmdet.registry import MODELS
from mmengine.model import BaseModule
from mmengine.registry import FUNCTIONS
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.models.backbones.freezing import Freezable, first_stages
from mmkmax.models.backbones.pretrained import checked_pretrained, pretrained_source
from mmkmax.models.layers.blocks import ReLUBottleneckBlock
from mmkmax.models.layers.conv import ConvNorm


class DeepLab2Backbone(Freezable, BaseModule):
    """The base of DeepLab2's backbones: a stem and four stages, with un-activated outputs.

    Args:
        stem_output: Put the stem's feature before the stages'.
        init_cfg: As in MMEngine. A `Pretrained` one may name TensorFlow weights.
    """

    init_cfg: Any
    is_init: bool
    stem: nn.Module
    stages: nn.ModuleList

    def __init__(self, stem_output: bool, init_cfg: Any) -> None:
        super().__init__(init_cfg)
        self.stem_output = stem_output

    def init_weights(self) -> None:
        source = None if self.is_init else pretrained_source(self)
        read = FUNCTIONS.get("kmax_tensorflow_backbone")  # from `weights`, which builds on models
        state = read(str(source)) if source else None
        if state is None:
            super().init_weights()
            return
        if isinstance(self.init_cfg, list) or self.init_cfg.get("prefix"):
            raise InputError(f"{source}: TensorFlow weights take one `init_cfg`, with no `prefix`")
        with checked_pretrained(self):
            self.load_state_dict(state, strict=False)
        self.is_init = True

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        outputs = [self.stem(x)]
        for stage in self.stages:
            outputs.append(stage(outputs[-1]))
        return tuple(outputs if self.stem_output else outputs[1:])


@MODELS.register_module()
class DeepLab2ResNet50(DeepLab2Backbone):
    """DeepLab2's ResNet-50, which gives un-activated outputs at strides 4 to 32.

    It has no max-pool: the first stage opens with stride 2, as the others do.

    Args:
        stem_output: Put the stem's stride-2 feature before the stages'.
        init_cfg: As in MMEngine. A `Pretrained` one may name TensorFlow weights.
        frozen_stages: -1 freezes nothing, 0 the stem, and 1 to 4 the stem and that many stages.
        norm_eval: Keep every batch norm's running statistics as they are in training.
    """

    def __init__(
        self,
        stem_output: bool = False,
        init_cfg: Any = None,
        frozen_stages: int = -1,
        norm_eval: bool = False,
    ) -> None:
        super().__init__(stem_output, init_cfg)
        self.stem = ConvNorm(3, 64, 7, stride=2)
        self.stages = nn.ModuleList()
        width = 64
        for channels, depth in ((64, 3), (128, 4), (256, 6), (512, 3)):
            stage = nn.Sequential(ReLUBottleneckBlock(width, channels, stride=2))
            width = 4 * channels
            stage.extend(ReLUBottleneckBlock(width, channels) for _ in range(depth - 1))
            self.stages.append(stage)
        self.freeze(first_stages(self.stem, list(self.stages), frozen_stages), norm_eval)

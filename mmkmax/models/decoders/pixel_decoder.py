"""The pixel path: from coarse to fine, fusing one backbone output at each stage."""

from collections.abc import Sequence

from mmdet.registry import MODELS
from torch import Tensor, nn

from mmkmax.errors import InputError
from mmkmax.models.building import Config, build
from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.layers.maps import resize
from mmkmax.models.layers.norm import ChannelNorm
from mmkmax.models.tuning.activations import gelu


class _MatchWidth(nn.Module):
    def __init__(self, in_channels: int, channels: int) -> None:
        super().__init__()
        self.project = ConvNorm(in_channels, channels) if in_channels != channels else None

    def forward(self, x: Tensor) -> Tensor:
        return x if self.project is None else self.project(gelu(x))


class _Fusion(nn.Module):
    is_recomputed = True  # by `with_cp`

    def __init__(self, coarse_channels: int, skip_channels: int, channels: int) -> None:
        super().__init__()
        self.coarse = _MatchWidth(coarse_channels, channels)
        self.skip = _MatchWidth(skip_channels, channels)

    def forward(self, coarse: Tensor, skip: Tensor) -> Tensor:
        return resize(self.coarse(coarse), skip.shape[2:]) + self.skip(skip)


class _Stage(nn.Module):
    def __init__(
        self, coarse_channels: int | None, skip_channels: int, block: Config, depth: int
    ) -> None:
        super().__init__()
        self.norm = ChannelNorm(skip_channels, eps=1e-6)
        self.fusion = None
        width = skip_channels
        if coarse_channels is not None:
            width = block["channels"]
            self.fusion = _Fusion(coarse_channels, skip_channels, width)
        self.blocks = nn.Sequential()
        for _ in range(depth):
            built = build(block, in_channels=width)
            self.blocks.append(built)
            width = built.out_channels
        self.out_channels = width

    def forward(self, coarse: Tensor | None, skip: Tensor) -> Tensor:
        skip = self.norm(skip)
        return self.blocks(skip if self.fusion is None else self.fusion(coarse, skip))


@MODELS.register_module()
class KMaXPixelDecoder(nn.Module):
    """Makes ever finer pixel features from the backbone's outputs.

    The head runs it a stage at a time, since dual-path layers change pixels between stages.

    Args:
        in_channels: Of the backbone's outputs, finest first.
        blocks, channels, depths: Each stage's block type, width f and number of blocks, coarsest
            first. A stage's output is 4f wide.
        in_index: Which backbone output each stage reads; by default the coarsest first.
        dilations: Of each stage's 3×3 convolutions; by default 1. The paper's TensorFlow models
            have 2 in every bottleneck block.
    """

    def __init__(
        self,
        in_channels: Sequence[int],
        blocks: Sequence[str],
        channels: Sequence[int],
        depths: Sequence[int],
        in_index: Sequence[int] | None = None,
        dilations: Sequence[int] | None = None,
    ) -> None:
        super().__init__()
        self.in_channels = list(in_channels)
        self.in_index = list(in_index or reversed(range(len(in_channels))))
        self.dilations = list(dilations or [1] * len(blocks))
        settings = self.in_index, blocks, channels, depths, self.dilations
        if len(set(map(len, settings))) > 1:
            raise InputError(
                f"the pixel decoder reads {len(self.in_index)} backbone outputs, so `blocks`, "
                "`channels`, `depths` and any `dilations` each need that many entries"
            )
        self.stages = nn.ModuleList()
        self.out_channels: list[int] = []
        for index, block, width, depth, dilation in zip(*settings):
            coarse_channels = self.out_channels[-1] if self.out_channels else None
            block_cfg = dict(type=block, channels=width)
            if dilation != 1:  # a block that has no convolution to dilate refuses it
                block_cfg["dilation"] = dilation
            stage = _Stage(coarse_channels, in_channels[index], block_cfg, depth)
            self.stages.append(stage)
            self.out_channels.append(stage.out_channels)

    def forward(self, stage: int, pixels: Tensor | None, features: Sequence[Tensor]) -> Tensor:
        widths = [feature.shape[1] for feature in features]
        if widths != self.in_channels:
            raise InputError(
                f"the backbone gives the widths {widths}, but the head's `in_channels` "
                f"is {self.in_channels}"
            )
        return self.stages[stage](pixels, features[self.in_index[stage]])

"""A CPU's convolutions, fused with what follows them."""

from typing import Any

import torch
from mmdet.models.backbones.resnet import Bottleneck
from torch import Tensor, nn
from torchvision.ops import Conv2dNormActivation

from mmkmax.deployment.axial_forms import ChunkedAxialAttention
from mmkmax.deployment.cpu_forms import (
    FusedAxialBlock,
    FusedBottleneckBlock,
    FusedResNetBlock,
)
from mmkmax.deployment.folding import PLAIN_CONVS, fold_batch_norms, timm_name
from mmkmax.deployment.kmeans_forms import SumFirstKMeansLayer
from mmkmax.models.layers.blocks import ResidualBlock
from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.tuning.forms import use_forms

__all__ = ["fold_batch_norms", "fuse_cpu_convolutions"]


class FusedConv(nn.Module):
    """A oneDNN convolution that also adds and activates, with its weights laid out once.

    These are the operators that `torch.compile` emits. Each saves a pass over a large tensor,
    and the page faults of allocating it.
    """

    def __init__(self, conv: Any, activation: str) -> None:
        super().__init__()
        self.activation = ("hardtanh", [0, 6]) if activation == "relu6" else (activation, [])
        self.bias, self.geometry = (
            conv.bias,
            (conv.padding, conv.stride, conv.dilation, conv.groups),
        )
        self._weight, self._packed = conv.weight.detach(), {}  # type: Tensor, dict[Any, Tensor]

    def forward(self, x: Tensor, residual: Tensor | None = None) -> Tensor:
        """Convolve, add any `residual`, and activate. The result overwrites the residual."""
        x = x.contiguous(memory_format=torch.channels_last)
        if (packed := self._packed.get(x.shape)) is None:  # the best layout depends on the size
            pack = torch.ops.mkldnn._reorder_convolution_weight
            packed = pack(self._weight, *self.geometry, x.shape)
            self._packed = {x.shape: packed}
        operands = x, packed, self.bias, *self.geometry
        if residual is None:
            return torch.ops.mkldnn._convolution_pointwise(*operands, *self.activation, "none")
        activation = None if self.activation[0] == "none" else self.activation[0]
        return torch.ops.mkldnn._convolution_pointwise_.binary(
            residual, *operands, "add", 1.0, activation, [], None
        )


def _is_supported(kernel: Tensor) -> bool:
    if kernel.device.type != "cpu" or not torch.backends.mkldnn.is_available():
        return False
    if kernel.dtype == torch.bfloat16:
        return torch.ops.mkldnn._is_mkldnn_bf16_supported()
    return kernel.dtype == torch.float32


def fuse_cpu_convolutions(model: nn.Module) -> None:
    """Fuse a model's convolutions with their activations and shortcuts, in place.

    It comes after `fold_batch_norms`, and does nothing on other devices than a CPU.
    """
    if not _is_supported(next(one for one in model.parameters() if one.dim() == 4)):
        return
    modules: list[Any] = list(model.modules())
    for module in modules:
        if isinstance(module, ConvNorm) and _is_folded(module.conv, module.norm):
            module.add_module("conv", FusedConv(module.conv, "gelu" if module.gelu else "none"))
            module.gelu = False
        elif _is_relu6_layer(module):
            module[0], module[2] = FusedConv(module[0], "relu6"), nn.Identity()
        elif timm_name(module) == "BasicBlock" and _is_plain_basic_block(module):
            module.conv1, module.act1 = FusedConv(module.conv1, "relu"), nn.Identity()
            module.conv2 = FusedConv(module.conv2, "none")
        elif isinstance(module, nn.Sequential) and _is_plain_stage(module):
            for block in module:
                for name in ("conv1", "conv2", "conv3"):
                    setattr(block, name, FusedConv(getattr(block, name), "relu"))
            projection: Any = module[0].downsample
            if _is_folded(*projection[-2:]):
                projection[-2] = FusedConv(projection[-2], "none")
            use_forms(module, FusedResNetBlock)
    for module in modules:
        if isinstance(module, ResidualBlock) and isinstance(module.expand.conv, FusedConv):
            use_forms(module, FusedAxialBlock, FusedBottleneckBlock)
    use_forms(model, ChunkedAxialAttention, SumFirstKMeansLayer)


def _is_folded(conv: nn.Module, norm: nn.Module) -> bool:
    return type(conv) in PLAIN_CONVS and type(norm) is nn.Identity


def _is_relu6_layer(layer: Any) -> bool:
    """Tell whether this is a layer of torchvision's MobileNetV2, with its norm folded."""
    is_whole = type(layer) is Conv2dNormActivation and len(layer) == 3
    return is_whole and _is_folded(layer[0], layer[1]) and type(layer[2]) is nn.ReLU6


def _is_plain_basic_block(block: Any) -> bool:
    """Tell whether a block of timm's has its norms folded, and a ReLU right after the first."""
    is_folded = _is_folded(block.conv1, block.bn1) and _is_folded(block.conv2, block.bn2)
    return is_folded and (type(block.drop_block), type(block.act1)) == (nn.Identity, nn.ReLU)


def _is_plain_stage(stage: Any) -> bool:
    """Tell whether this is a ResNet stage whose norms have all been folded."""
    return (
        all(type(block) is Bottleneck and not block.with_plugins for block in stage)
        and all(_is_folded(block.conv2, block.norm2) for block in stage)
        and len(stage) > 0
        and stage[0].downsample is not None
    )

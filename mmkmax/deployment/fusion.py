"""Rewrites of a model in eval mode that leave its results as they are."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import torch
from mmcv.cnn import ConvModule
from mmdet.models.backbones.resnet import BasicBlock, Bottleneck, ResNet
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.nn.utils import fuse_conv_bn_eval

from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.tuning.depthwise import DepthwiseConv


def _conv_norm_pairs(module: Any) -> Iterator[tuple[str, str]]:
    """Children known to run one after the other; MMCV's `fuse_conv_bn` guesses from their order."""
    if isinstance(module, ConvNorm):
        yield "conv", "norm"
    elif isinstance(module, ConvModule) and module.order[:2] == ("conv", "norm"):
        yield "conv", module.norm_name or ""
    elif isinstance(module, ResNet | BasicBlock | Bottleneck):
        for index in (1, 2, 3):
            yield f"conv{index}", getattr(module, f"norm{index}_name", "")
    elif type(module) is nn.Sequential:
        yield from pairwise(module._modules)


def fold_batch_norms(model: nn.Module) -> None:
    for module in list(model.modules()):
        for conv_name, norm_name in _conv_norm_pairs(module):
            conv: Any = getattr(module, conv_name, None)
            norm = getattr(module, norm_name, None)
            if type(conv) in (nn.Conv2d, DepthwiseConv) and isinstance(norm, _BatchNorm):
                setattr(module, conv_name, fuse_conv_bn_eval(conv, norm))
                setattr(module, norm_name, nn.Identity())


class _FusedConv(nn.Module):
    """A oneDNN convolution that also adds and activates, with its weights laid out once.

    These are the operators that `torch.compile` emits. Each saves a pass over a large tensor,
    and the page faults of allocating it.
    """

    def __init__(self, conv: Any, activation: str = "none") -> None:
        super().__init__()
        self.activation, self.bias = activation, conv.bias
        self.geometry = conv.padding, conv.stride, conv.dilation, conv.groups
        self._weight, self._packed = conv.weight.detach(), {}  # type: Tensor, dict[Any, Tensor]

    def forward(self, x: Tensor, residual: Tensor | None = None) -> Tensor:
        """A `residual` is added before the activation, and is overwritten with the result."""
        x = x.contiguous(memory_format=torch.channels_last)
        if x.shape not in self._packed:  # the best layout depends on the input's size
            pack = torch.ops.mkldnn._reorder_convolution_weight
            self._packed = {x.shape: pack(self._weight, *self.geometry, x.shape)}
        operands = x, self._packed[x.shape], self.bias, *self.geometry
        if residual is None:
            return torch.ops.mkldnn._convolution_pointwise(*operands, self.activation, [], "none")
        return torch.ops.mkldnn._convolution_pointwise_.binary(
            residual, *operands, "add", 1.0, self.activation, [], "none"
        )


def _fused_bottleneck(block: Any, x: Tensor) -> Tensor:
    branch = block.conv2(block.conv1(x))
    # The first block of a stage has a projection, so only the stage's own tensor is overwritten.
    return block.conv3(branch, x if block.downsample is None else block.downsample(x))


def _is_supported(weight: Tensor) -> bool:
    if weight.device.type != "cpu" or not torch.backends.mkldnn.is_available():
        return False
    if weight.dtype == torch.bfloat16:
        return torch.ops.mkldnn._is_mkldnn_bf16_supported()
    return weight.dtype == torch.float32


def fuse_cpu_convolutions(model: Any) -> None:
    """Follows `fold_batch_norms`. Does nothing on other devices."""
    if not _is_supported(next(model.head.pixel_decoder.parameters())):
        return
    for module in list(model.modules()):
        if isinstance(module, ConvNorm):
            module.conv = _FusedConv(module.conv, "gelu" if module.gelu else "none")  # type: ignore[assignment]
            module.gelu = False
        elif isinstance(module, nn.Sequential) and _is_plain_stage(module):
            for block in module:
                for name in ("conv1", "conv2", "conv3"):
                    setattr(block, name, _FusedConv(getattr(block, name), "relu"))
                block.forward = partial(_fused_bottleneck, block)


def _is_plain_stage(stage: Any) -> bool:
    """A ResNet stage whose norms have all been folded."""
    return (
        all(type(block) is Bottleneck and not block.with_plugins for block in stage)
        and all(type(block.norm2) is nn.Identity for block in stage)
        and len(stage) > 0
        and stage[0].downsample is not None
    )

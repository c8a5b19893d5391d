"""Batch norms, folded into the convolutions before them."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from mmcv.cnn import ConvModule
from mmdet.models.backbones.resnet import BasicBlock, Bottleneck, ResNet
from torch import nn
from torch.nn.utils import fuse_conv_bn_eval
from torchvision.ops import Conv2dNormActivation

from mmkmax.compat.sync_norms import is_plain_norm
from mmkmax.models.layers.conv import ConvNorm
from mmkmax.models.tuning.depthwise import DepthwiseConv, StridedDepthwiseConv

PLAIN_CONVS = nn.Conv2d, DepthwiseConv, StridedDepthwiseConv


def timm_name(module: nn.Module) -> str | None:
    """Give the class of a part of timm's ResNets, without importing that optional package."""
    is_timms = type(module).__module__ in ("timm.models.resnet", "timm.models._features")
    return type(module).__name__ if is_timms else None


def _conv_norm_pairs(module: Any) -> Iterator[tuple[str, str]]:
    """Yield the names of children that are known to run one after the other.

    MMCV's `fuse_conv_bn` guesses from their order.
    """
    if isinstance(module, ConvNorm):
        yield "conv", "norm"
    elif isinstance(module, ConvModule) and module.order[:2] == ("conv", "norm"):
        yield "conv", module.norm_name or ""
    elif isinstance(module, ResNet | BasicBlock | Bottleneck):
        for index in (1, 2, 3):
            yield f"conv{index}", getattr(module, f"norm{index}_name", "")
    elif timm_name(module) in ("BasicBlock", "Bottleneck"):
        yield from ((f"conv{index}", f"bn{index}") for index in (1, 2, 3))
    elif timm_name(module) == "FeatureListNet":  # it runs its parts in order, and taps some
        yield from (pair for pair in pairwise(module) if pair[0] not in module.return_layers)
    elif type(module) in (nn.Sequential, Conv2dNormActivation):
        yield from pairwise(module._modules)


def fold_batch_norms(model: nn.Module) -> None:
    """Fold each plain batch norm into the convolution before it, in place."""
    for module in list(model.modules()):
        for conv_name, norm_name in _conv_norm_pairs(module):
            conv: Any = getattr(module, conv_name, None)
            norm: Any = getattr(module, norm_name, None)
            if type(conv) in PLAIN_CONVS and is_plain_norm(norm):
                setattr(module, conv_name, fuse_conv_bn_eval(conv, norm))
                setattr(module, norm_name, nn.Identity())

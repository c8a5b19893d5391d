"""What must be known of a module before it may be given only a part of a map."""

from collections.abc import Iterator
from typing import Any

from mmcv.cnn.bricks import DropPath
from torch import nn
from torch.nn.modules import module as all_modules

from mmkmax.deployment.cpu_forms import FusedBottleneckBlock, FusedResNetBlock
from mmkmax.deployment.fusion import FusedConv
from mmkmax.models.decoders import pixel_decoder
from mmkmax.models.layers.conv import Classifier, ConvNorm, SeparableConv
from mmkmax.models.layers.norm import BatchNorm, ChannelNorm
from mmkmax.models.layers.predictor import Predictor
from mmkmax.models.tuning.checkpointing import is_checkpointed

_BLOCKS = FusedResNetBlock, FusedBottleneckBlock, ConvNorm, SeparableConv, Predictor
_LAYERS = FusedConv, Classifier, BatchNorm, ChannelNorm


def is_untouched(module: nn.Module) -> bool:
    """Tell whether a module is in eval mode, with no hook and no method replaced on it."""
    hooks = module._forward_pre_hooks, module._forward_hooks
    shared = all_modules._global_forward_pre_hooks, all_modules._global_forward_hooks
    replaced = {name for name in vars(module) if callable(getattr(type(module), name, None))}
    if is_checkpointed(module):
        replaced.remove("forward")
    return not (module.training or any(hooks) or any(shared) or replaced)


def is_local(network: nn.Module) -> bool:
    """Tell whether a part of a network is known to mix pixels by its `windows` alone."""
    return all(_is_known(type(one)) and is_untouched(one) for one in network.modules())


def _is_known(kind: type) -> bool:
    if not kind.__module__.startswith("mmkmax."):
        return kind in (nn.Sequential, nn.Identity, nn.ReLU, DropPath)
    return issubclass(kind, _BLOCKS + _LAYERS) or kind.__module__ == pixel_decoder.__name__


def windows(network: Any, axis: int) -> Iterator[tuple[int, int]]:
    """Yield the radius and the stride of each convolution along the axis 2 or 3, in order.

    A ResNet's shortcuts are left out, since they read nothing that their branches do not.
    """
    for name, module in network.named_modules():
        if isinstance(module, FusedConv) and "downsample" not in name:
            padding, stride = module.geometry[:2]
            yield padding[axis - 2], stride[axis - 2]

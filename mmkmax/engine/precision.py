"""Mixed precision: choosing it for the hardware, and naming the one that a run has."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import torch
from mmengine.logging import print_log
from mmengine.optim import AmpOptimWrapper, OptimWrapper, OptimWrapperDict
from mmengine.registry import OPTIM_WRAPPERS
from torch import nn

from mmkmax.compat.amp import CpuAmpOptimWrapper

_AMP_SETTINGS = "loss_scale", "dtype", "use_fsdp"


def has_fast_bfloat16(device: torch.device) -> bool:
    """Whether the hardware computes in bfloat16. Elsewhere PyTorch emulates it, slowly.

    Args:
        device: The CPU or card to ask about.
    """
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    if device.type == "cpu":
        return torch.cpu._is_avx512_bf16_supported()
    backend = getattr(torch, device.type, None)
    return torch.bfloat16 in getattr(backend, "get_amp_supported_dtype", list)()


@OPTIM_WRAPPERS.register_module()
class AutoAmpOptimWrapper(OptimWrapper):
    """Trains in bfloat16 on hardware that is faster in it, and in float32 on any other."""

    @contextmanager
    def optim_context(self, model: nn.Module) -> Iterator[None]:
        device = next(model.parameters()).device
        is_fast = has_fast_bfloat16(device)
        precision = torch.autocast(device.type, torch.bfloat16) if is_fast else nullcontext()
        with super().optim_context(model), precision:
            yield


def with_amp(wrapper: Mapping[str, Any], device: str) -> dict[str, Any]:
    """Give an `optim_wrapper` config as `--amp` changes it. A mixed one stays as it is.

    Args:
        wrapper: The config's `optim_wrapper`.
        device: Where the run trains.
    """
    name = wrapper.get("type", "OptimWrapper")
    kind = (OPTIM_WRAPPERS.get(name) if isinstance(name, str) else name) or OptimWrapper
    is_auto = issubclass(kind, AutoAmpOptimWrapper)
    if is_auto and has_fast_bfloat16(torch.device(device)):
        return dict(wrapper)
    if device == "cpu":
        return without_amp(wrapper) | dict(type=CpuAmpOptimWrapper.__name__)
    if is_auto:
        message = "This GPU has no bfloat16, so --amp takes float16, in which some ViTs overflow"
        print_log(message, level=logging.WARNING)
    return dict(wrapper, type=name if issubclass(kind, AmpOptimWrapper) else "AmpOptimWrapper")


def without_amp(wrapper: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the config of an `AmpOptimWrapper` into that of a plain one.

    Args:
        wrapper: The config's `optim_wrapper`.
    """
    kept = {key: value for key, value in wrapper.items() if key not in _AMP_SETTINGS}
    return kept | dict(type="OptimWrapper")


def precision_of(wrapper: OptimWrapper, model: nn.Module, device: str) -> str:
    """Name the precision in which a run does its forward pass, such as "bfloat16".

    Args:
        wrapper: The built optimiser wrapper.
        model: The model that it trains.
        device: Where the run trains.
    """
    wrapper = next(iter(wrapper.values())) if isinstance(wrapper, OptimWrapperDict) else wrapper
    kind = torch.device(device).type
    with wrapper.optim_context(model):
        dtype = torch.get_autocast_dtype(kind) if torch.is_autocast_enabled(kind) else torch.float32
    return str(dtype).removeprefix("torch.")

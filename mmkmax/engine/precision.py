"""Mixed precision that needs no flag."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import torch
from mmengine.optim import OptimWrapper
from mmengine.registry import OPTIM_WRAPPERS
from torch import nn


def has_fast_bfloat16(device: torch.device) -> bool:
    """Elsewhere PyTorch emulates it, slowly."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()


@OPTIM_WRAPPERS.register_module()
class AutoAmpOptimWrapper(OptimWrapper):
    """bfloat16 on hardware that is faster in it, and float32 on any other."""

    @contextmanager
    def optim_context(self, model: nn.Module) -> Iterator[None]:
        device = next(model.parameters()).device
        is_fast = has_fast_bfloat16(device)
        precision = torch.autocast(device.type, torch.bfloat16) if is_fast else nullcontext()
        with super().optim_context(model), precision:
            yield

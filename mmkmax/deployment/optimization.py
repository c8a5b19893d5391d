"""A faster copy of a model, for inference only."""

import copy
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from mmkmax.deployment.fusion import fold_batch_norms, fuse_cpu_convolutions
from mmkmax.errors import InputError
from mmkmax.models import KMaXDeepLab

_DTYPES = dict(fp32=torch.float32, bf16=torch.bfloat16, fp16=torch.float16)


class _TunedForward:
    """Takes the place of `KMaXDeepLab._forward`, through which both inference modes run."""

    def __init__(self, model: Any, dtype: torch.dtype, compile: bool) -> None:
        self.model, self.dtype, self.compile = model, dtype, compile
        forward = type(model)._forward
        self.forward = torch.compile(forward) if compile else forward

    @torch.no_grad()
    def __call__(self, inputs: Tensor, samples: Any = None) -> tuple[Tensor, Tensor]:
        inputs = inputs.to(self.dtype, memory_format=torch.channels_last)
        # Some backbones make float32 tensors of their own, such as Swin's window masks.
        with torch.autocast(inputs.device.type, self.dtype, enabled=self.dtype != torch.float32):
            if not self.compile:
                return self.forward(self.model, inputs)
            from torch._inductor import config

            with config.patch(freezing=True):  # weights become constants, and are laid out once
                return self.forward(self.model, inputs)


def optimize_for_inference(model: Any, precision: str = "fp32", compile: bool = False) -> Any:
    """Return a copy of `model` that is called in the same way. It stays on its present device.

    Batch norms are folded, and on a CPU convolutions are fused with what follows them.

    Args:
        precision: "fp32", "bf16" or "fp16". Cluster sums and merging stay in float32.
        compile: Use `torch.compile`. The first call takes minutes, and on a CPU a C++ compiler.
    """
    if precision not in _DTYPES:
        raise InputError(f"the precision {precision!r} is none of {', '.join(_DTYPES)}")
    if not isinstance(model, KMaXDeepLab) or "_forward" in vars(model):
        raise InputError("only a panoptic kMaX-DeepLab can be optimised, and only once")
    tuned = inference_copy(model)
    for module in tuned.modules():
        if not isinstance(module, _BatchNorm):  # the few that remain take any input precision
            for parameter in module.parameters(recurse=False):
                parameter.data = parameter.data.to(_DTYPES[precision])
    if not compile:  # the compiler fuses for itself
        fuse_cpu_convolutions(tuned)
    tuned._forward = _TunedForward(tuned, _DTYPES[precision], compile)
    return tuned


def optimized_if_asked(model: Any, optimize: bool, precision: str, compile: bool) -> Any:
    """`model`, or its tuned copy if any of the commands' speed options is given."""
    is_asked = optimize or compile or precision != "fp32"
    return optimize_for_inference(model, precision, compile) if is_asked else model


def inference_copy(model: nn.Module) -> Any:
    """A copy with its batch norms folded, and without what only training needs."""
    copied: Any = copy.deepcopy(model).eval().requires_grad_(False)
    copied.head.auxiliary_head = None
    copied.zero_grad()
    fold_batch_norms(copied)
    return copied

"""A model's network in PyTorch, fused or compiled."""

from collections.abc import Callable
from threading import Lock

import torch
from torch import Tensor

from mmkmax.compat.inductor import protect_centers
from mmkmax.deployment.cropping import CroppingKMaXDeepLab
from mmkmax.deployment.fusion import FusedConv, fuse_cpu_convolutions
from mmkmax.deployment.network import Network
from mmkmax.deployment.repeated_lines import SkippingResLayer
from mmkmax.deployment.winograd import WinogradConv
from mmkmax.models.base import KMaXModel, Logits
from mmkmax.models.tuning.forms import use_forms

_COMPILING = Lock()  # the compiler's settings are the whole process's


class TorchRuntime:
    """Computes the logits of a model from `inference_copy`, whose layers it changes."""

    def __init__(self, model: KMaXModel, dtype: torch.dtype, compile: bool) -> None:
        (protect_centers if compile else fuse_cpu_convolutions)(model)  # a compiler fuses itself
        if fused := [one for one in model.modules() if isinstance(one, FusedConv)]:  # on a CPU
            use_forms(model.eval(), SkippingResLayer, CroppingKMaXDeepLab)
        for conv in filter(WinogradConv.suits, fused):
            use_forms(conv, WinogradConv)
        self.network, self.compile = Network(model, dtype), compile
        self.forward: Callable[..., Logits] = Network.forward  # type: ignore[assignment]
        if compile:
            self.forward = torch.compile(self.forward)

    @torch.no_grad()
    def __call__(self, inputs: Tensor) -> Logits:
        inputs = inputs.contiguous(memory_format=torch.channels_last)
        with torch.autocast(inputs.device.type, enabled=False):
            if not self.compile:
                return self.forward(self.network, inputs)
            from torch._inductor import config

            with _COMPILING, config.patch(freezing=True):  # weights are laid out once, as constants
                return self.forward(self.network, inputs)

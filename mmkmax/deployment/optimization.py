"""A faster copy of a model, for inference only."""

from typing import Any

import torch
from torch import Tensor

from mmkmax.compat.inductor import protect_centers
from mmkmax.deployment.calibration import Images, calibration_files
from mmkmax.deployment.fusion import fuse_cpu_convolutions
from mmkmax.deployment.network import DTYPES, Network, inference_copy
from mmkmax.deployment.openvino_runtime import OpenVINORuntime
from mmkmax.deployment.semantic import kmax_head
from mmkmax.errors import InputError
from mmkmax.models import KMaXDeepLab

PRECISIONS = dict(torch=tuple(DTYPES), openvino=("fp32", "bf16", "int8"))  # by runtime


class _TorchRuntime:
    def __init__(self, network: Network, compile: bool) -> None:
        self.network, self.compile = network, compile
        self.forward: Any = torch.compile(Network.forward) if compile else Network.forward

    @torch.no_grad()
    def __call__(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        inputs = inputs.contiguous(memory_format=torch.channels_last)
        with torch.autocast(inputs.device.type, enabled=False):
            if not self.compile:
                return self.forward(self.network, inputs)
            from torch._inductor import config

            with config.patch(freezing=True):  # weights become constants, and are laid out once
                return self.forward(self.network, inputs)


def optimize_for_inference(
    model: Any,
    precision: str = "fp32",
    compile: bool = False,
    *,
    runtime: str = "torch",
    calibration: Images | None = None,
) -> Any:
    """Return a copy of `model` that is called in the same way. It stays on its present device.

    Batch norms are folded, and on a CPU convolutions are fused with what follows them. A semantic
    model takes none of the options.

    Args:
        precision: "fp32", "bf16", or "fp16" in PyTorch and "int8" in OpenVINO.
        compile: Use `torch.compile`. The first call takes minutes, and on a CPU a C++ compiler.
        runtime: "torch", or "openvino" for a CPU.
        calibration: For int8, a folder or a list of images; by default the training set's.
    """
    _check(model, precision, compile, runtime, calibration)
    if runtime == "openvino":
        images = calibration_files(model, calibration) if precision == "int8" else []
        tuned = inference_copy(model)
        tuned.runtime = OpenVINORuntime(tuned, precision, images)
        return tuned
    tuned = inference_copy(model, DTYPES[precision])
    if compile:  # the compiler fuses for itself
        protect_centers(tuned)
    else:
        fuse_cpu_convolutions(tuned)
    tuned.runtime = _TorchRuntime(Network(tuned, DTYPES[precision]), compile)
    return tuned


def _check(model: Any, precision: str, compile: bool, runtime: str, calibration: Any) -> None:
    if runtime not in PRECISIONS:
        raise InputError(f"the runtime {runtime!r} is none of {', '.join(PRECISIONS)}")
    if precision not in PRECISIONS[runtime]:
        offered = "; ".join(f"{name} has {', '.join(own)}" for name, own in PRECISIONS.items())
        raise InputError(f"the precision {precision!r} is not for the runtime {runtime}: {offered}")
    if kmax_head(model) is None or getattr(model, "runtime", None):
        raise InputError("only a kMaX-DeepLab can be optimised, and only once")
    if not isinstance(model, KMaXDeepLab) and (
        compile or (precision, runtime) != ("fp32", "torch")
    ):
        raise InputError("a semantic model runs only in PyTorch, in fp32, and is not compiled")
    if calibration is not None and precision != "int8":
        raise InputError("`calibration` is only for the precision int8")
    if runtime == "openvino" and (compile or next(model.parameters()).device.type != "cpu"):
        raise InputError("OpenVINO compiles for itself, and needs the device cpu")


def optimized_if_asked(
    model: Any,
    optimize: bool | None,
    precision: str,
    compile: bool,
    runtime: str = "torch",
    calibration: Images | None = None,
) -> Any:
    """`model`, or its tuned copy if any of the commands' speed options is given."""
    if optimize or compile or (precision, runtime, calibration) != ("fp32", "torch", None):
        return optimize_for_inference(
            model, precision, compile, runtime=runtime, calibration=calibration
        )
    return model

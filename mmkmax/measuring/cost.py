"""Parameters, multiply-adds, time and memory."""

import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import psutil
import torch
from mmengine.model import BaseModel
from torch import nn
from torch.utils.flop_counter import FlopCounterMode

from mmkmax.predictors import is_composed

_LATER_STAGES = "roi_head", "mask_head", "bbox_head"


def count_parameters(model: nn.Module) -> int:
    """Count the parameters that inference uses, as the paper does."""
    return sum(p.numel() for name, p in model.named_parameters() if "auxiliary_head." not in name)


def count_multiply_adds(model: BaseModel, inputs: torch.Tensor, samples: Any = None) -> int:
    """Count the multiply-adds of a network's convolutions and matrix products, on one batch."""
    model.requires_grad_(False)  # the counter's hooks would otherwise expect a gradient graph
    with torch.no_grad(), FlopCounterMode(display=False) as counter:
        # Many stock detectors cannot run their later stages in any other mode.
        if is_composed(samples) or (samples and any(hasattr(model, key) for key in _LATER_STAGES)):
            model(inputs, samples, mode="predict")
        elif hasattr(model, "slide_inference"):  # MMSegmentation's, which may run many windows
            model.inference(inputs, [sample.metainfo for sample in samples])
        else:
            model(inputs, samples, mode="tensor")
    return counter.get_total_flops() // 2


def timed(work: Callable[[], Any], device: str) -> tuple[float, Any]:
    """Run `work`, and return the seconds that it takes to finish on the device, and its result."""
    is_cuda = device.startswith("cuda")
    if is_cuda:
        torch.cuda.synchronize(device)
    start = time.perf_counter()
    result = work()
    if is_cuda:
        torch.cuda.synchronize(device)
    return time.perf_counter() - start, result


def peak_memory(device: str = "cpu") -> int:
    """Return the peak memory in bytes: of tensors on a GPU, and of this whole process on a CPU."""
    if device.startswith("cuda"):
        return torch.cuda.max_memory_allocated(device)
    if sys.platform == "linux":  # where `ru_maxrss` starts at the parent's peak
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource  # Windows lacks it

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def own_process() -> ProcessPoolExecutor:
    """Make an executor of one fresh process, whose peak memory is that of its work alone."""
    quietly_interrupted = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return ProcessPoolExecutor(1, get_context("spawn"), quietly_interrupted)

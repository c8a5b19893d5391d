"""Choosing the device. MMEngine picks one for the whole process, even one that cannot work."""

import platform
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from unittest.mock import patch

import torch
from mmengine.device import get_device, utils

from mmkmax.compat import nvidia
from mmkmax.errors import InputError, warn_once

_IN_USE: ContextVar[str | None] = ContextVar("device_in_use", default=None)


def default_device() -> str:
    """A GPU if there is one that works, and otherwise the CPU, with a warning if a card is idle."""
    if in_use := _IN_USE.get():
        return in_use
    found = get_device()
    if found in ("cpu", "cuda") and (fault := nvidia.why_unusable()):
        warn_once("The CPU is used", f"{fault}; docs/install.md says which PyTorch to take", "")
        return "cpu"
    return "cpu" if found == "mps" else found


def chosen_device(device: str | torch.device | None, runtime: str = "torch") -> str:
    """Check the device that a user asks for. With none, choose one that suits the `runtime`."""
    if device is None:
        return default_device() if runtime == "torch" else "cpu"
    try:
        kind = torch.device(device).type
        if kind == "mps":
            raise RuntimeError("Apple's MPS has no float64; the CPU works")
        if kind == "cuda" and (fault := nvidia.why_unusable(torch.device(device).index or 0)):
            raise RuntimeError(fault)
        if device != get_device():  # or each process of a launcher would open the first card
            torch.empty(0, device=device)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"cannot use {device}: {str(error).splitlines()[0]}") from None
    return "cpu" if kind == "cpu" else str(device)


@contextmanager
def running_on(device: str) -> Iterator[None]:
    """Make MMEngine, and `default_device`, take this device for a while."""
    target = torch.device(device)
    with ExitStack() as stack:
        stack.enter_context(patch.object(utils, "DEVICE", target.type))
        if target.type == "cuda" and target.index is not None:
            stack.enter_context(torch.cuda.device(target))
        stack.callback(_IN_USE.reset, _IN_USE.set(device))
        yield


def hardware_name(device: str) -> str:
    """The card's name, or the processor's with the instructions that matter to its speed."""
    if device.startswith("cuda"):
        return torch.cuda.get_device_name(device)
    if device != "cpu":
        return "an accelerator"
    about = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    name = re.search(r"^model name\s*: (.*)", about, re.MULTILINE)
    features = sorted({*re.findall(r"\b(?:avx2|avx512_vnni|avx512_bf16|amx_bf16)\b", about)})
    return " ".join([name[1] if name else platform.processor() or platform.machine(), *features])

"""Why PyTorch cannot use an NVIDIA card. It takes the CPU without a word, or fails at a kernel."""

import os
import re
import subprocess
from collections.abc import Sequence
from functools import cache

import torch


def why_unusable(index: int = 0) -> str | None:
    """Say why PyTorch cannot use a card. None if it works, is absent, or is hidden by the user."""
    if torch.cuda.is_available():
        return _lack_of_kernels(index) if index < torch.cuda.device_count() else None
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1") or not (found := _card_and_driver()):
        return None
    card, driver = found
    if not torch.version.cuda:
        return f"this machine has an {card}, but PyTorch {torch.__version__} is built without CUDA"
    return (
        f"this machine has an {card}, but PyTorch's CUDA {torch.version.cuda} cannot start on it; "
        f"its driver, {driver}, may be too old"
    )


@cache
def _card_and_driver() -> tuple[str, str] | None:
    """The first card's name and the driver's version, from the driver's own tool."""
    command = "nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader"
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=10, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    name, _, driver = answer.stdout.partition("\n")[0].rpartition(", ")
    return (f"NVIDIA {name.removeprefix('NVIDIA ')}", driver) if name else None


def _lack_of_kernels(index: int) -> str | None:
    major, minor = torch.cuda.get_device_capability(index)
    if not torch.version.cuda or _is_built_for(10 * major + minor, torch.cuda.get_arch_list()):
        return None
    return (
        f"PyTorch {torch.__version__} has no kernels for the {torch.cuda.get_device_name(index)}, "
        f"whose compute capability is {major}.{minor}"
    )


def _is_built_for(capability: int, architectures: Sequence[str]) -> bool:
    """Whether PyTorch has kernels for a card of this compute capability.

    Binaries (`sm_80`) run on later cards of their generation, and PTX on any later card.
    """
    builds = re.findall(r"(sm|compute)_(\d+)", " ".join(architectures))
    return not builds or any(
        int(own) <= capability and (kind == "compute" or int(own) // 10 == capability // 10)
        for kind, own in builds
    )

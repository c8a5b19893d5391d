"""MMEngine's distributed start-up assumes a GPU, and leaves NCCL's timeout at 10 minutes."""

import os
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import torch.distributed as dist
from mmengine.device import get_device

from mmkmax.errors import InputError

_TIMEOUT_SECONDS = 2 * 60 * 60  # the others wait while rank 0 scores a whole test set
_SOURCES = dict(  # of RANK, WORLD_SIZE and LOCAL_RANK, which torchrun sets itself
    slurm=("SLURM_PROCID", "SLURM_NTASKS", "SLURM_LOCALID"),
    mpi=("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_RANK"),
)


def group_settings(env_cfg: Mapping[str, Any]) -> dict[str, Any]:
    """The config's `dist_cfg`, with a timeout whether or not it gives one."""
    settings = dict(env_cfg.get("dist_cfg") or {})
    if get_device() == "cuda" and not dist.is_nccl_available():  # as on Windows
        settings["backend"] = "gloo"
    if settings.get("timeout") is None:
        settings["timeout"] = _TIMEOUT_SECONDS
    if type(timeout := settings["timeout"]) not in (int, float) or not timeout > 0:
        raise InputError(f"`env_cfg.dist_cfg.timeout` is {timeout!r}, not a number of seconds")
    return settings


def start_cpu_process_group(launcher: str, timeout: float = _TIMEOUT_SECONDS) -> None:
    """Join the processes over gloo if there is no accelerator; MMEngine then leaves them be."""
    if launcher == "none" or get_device() != "cpu" or dist.is_initialized():
        return
    for name, source in zip(("RANK", "WORLD_SIZE", "LOCAL_RANK"), _SOURCES.get(launcher, ())):
        os.environ[name] = os.environ[source]
    dist.init_process_group("gloo", timeout=timedelta(seconds=timeout))

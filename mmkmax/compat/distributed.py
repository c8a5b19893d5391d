"""MMEngine's distributed start-up assumes a GPU."""

import os
from datetime import timedelta

import torch.distributed as dist
from mmengine.device import get_device


def start_cpu_process_group(launcher: str, timeout: float | None = None) -> None:
    """Join the processes over gloo if there is no accelerator; MMEngine then leaves them be."""
    if launcher == "none" or get_device() != "cpu" or dist.is_initialized():
        return
    if launcher == "slurm":
        os.environ["RANK"] = os.environ["SLURM_PROCID"]
        os.environ["WORLD_SIZE"] = os.environ["SLURM_NTASKS"]
        os.environ["LOCAL_RANK"] = os.environ["SLURM_LOCALID"]
    dist.init_process_group("gloo", timeout=timedelta(seconds=timeout) if timeout else None)

"""MMEngine's data loaders take only a number of workers. With this, they also take "auto"."""

import os
import shutil
import sys
from functools import wraps
from multiprocessing import current_process
from typing import Any

import torch
from mmengine.runner import Runner

import mmkmax
from mmkmax.compat.cores import usable_cores
from mmkmax.compat.devices import default_device

_MOST_WORKERS = 8
_THREADS_PER_WORKER = 4  # on a CPU, where the network needs the cores
_SHARED_BYTES = 64 * 2**20  # that a worker's batches may need; Docker gives as much in all
# How many processes torchrun, Slurm or MPI has started on this machine.
_LOCAL_RUNS = "LOCAL_WORLD_SIZE", "SLURM_NTASKS_PER_NODE", "OMPI_COMM_WORLD_LOCAL_SIZE"


def install() -> None:
    """Patch `Runner.build_dataloader` to take `num_workers="auto"`."""
    build = Runner.build_dataloader

    @wraps(build)
    def build_dataloader(dataloader: Any, *args: Any, **kwargs: Any) -> Any:
        if isinstance(dataloader, dict) and dataloader.get("num_workers") == "auto":
            dataloader = _with_workers(dataloader, default_device())
        return build(dataloader, *args, **kwargs)

    Runner.build_dataloader = staticmethod(build_dataloader)


def _with_workers(dataloader: dict[str, Any], device: str) -> dict[str, Any]:
    settings = dict(dataloader, num_workers=suitable_workers(device))
    if not settings["num_workers"]:  # PyTorch would refuse these
        for key in ("persistent_workers", "prefetch_factor", "multiprocessing_context", "timeout"):
            settings.pop(key, None)
    return settings


def suitable_workers(device: str) -> int:
    """How many processes should load the data: as many as have a core to spare, up to eight."""
    if not _can_start_workers():
        return 0
    runs = next((int(one) for one in map(os.getenv, _LOCAL_RUNS) if one and one.isdecimal()), 1)
    cores, threads = usable_cores() // runs, torch.get_num_threads()
    count = min(cores - threads, threads // _THREADS_PER_WORKER) if device == "cpu" else cores - 1
    if os.path.isdir("/dev/shm"):  # noqa: PTH112
        count = min(count, shutil.disk_usage("/dev/shm").total // runs // _SHARED_BYTES)
    return max(0, min(count, _MOST_WORKERS))


def _can_start_workers() -> bool:
    """Whether this process can safely start a data loader's workers.

    On Windows each worker runs the main script again, which is safe only if that is ours.
    """
    if current_process().daemon:
        return False
    return sys.platform == "linux" or (sys.platform == "win32" and mmkmax.is_our_command())

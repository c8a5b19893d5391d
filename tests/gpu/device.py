"""The device under test: the one that MMKMAX_TEST_DEVICE names, or else the simulated one."""

import os
import warnings
from collections import Counter

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from tests.gpu import pretend_gpu

VARIABLE = "MMKMAX_TEST_DEVICE"
NAME = os.environ.get(VARIABLE, pretend_gpu.NAME)
IS_REAL = NAME != pretend_gpu.NAME


def install():
    """Before anything is put on the device. It changes the process for good."""
    if IS_REAL:  # TF32 has ten bits of mantissa, and so would not give the CPU's numbers
        torch.backends.cudnn.allow_tf32 = False
        os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    else:
        pretend_gpu.install()


class _Operators(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names = set()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        self.names.add(str(func.overloadpacket))
        return func(*args, **(kwargs or {}))


def counted(work):
    """The operators that `work` calls, and how often and where the host waits for the device."""
    if not IS_REAL:
        for counter in pretend_gpu.COUNTS.values():
            counter.clear()
        work()
        names, places = pretend_gpu.COUNTS["ops"], pretend_gpu.COUNTS["syncs"]
    else:
        torch.cuda.set_sync_debug_mode("warn")
        with warnings.catch_warnings(record=True, action="always") as said, _Operators() as used:
            work()
        torch.cuda.set_sync_debug_mode("default")
        waits = [one for one in said if "synchronizing CUDA operation" in str(one.message)]
        names, places = used.names, Counter(f"{one.filename}:{one.lineno}" for one in waits)
    return dict(syncs=places.total(), places=dict(places), ops=sorted(names))

"""MMEngine's distributed start-up and PyTorch's synchronised batch norm assume a GPU."""

import os
from datetime import timedelta
from typing import Any

import torch
import torch.distributed as dist
from mmengine.device import get_device
from torch import Tensor
from torch.nn.modules._functions import SyncBatchNorm


def start_cpu_process_group(launcher: str, timeout: float | None = None) -> None:
    """Join the processes over gloo if there is no accelerator; MMEngine then leaves them be."""
    if launcher == "none" or get_device() != "cpu" or dist.is_initialized():
        return
    if launcher == "slurm":
        os.environ["RANK"] = os.environ["SLURM_PROCID"]
        os.environ["WORLD_SIZE"] = os.environ["SLURM_NTASKS"]
        os.environ["LOCAL_RANK"] = os.environ["SLURM_LOCALID"]
    dist.init_process_group("gloo", timeout=timedelta(seconds=timeout) if timeout else None)


class _SumOverProcesses(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, values: Tensor) -> Tensor:
        total = values.clone(memory_format=torch.contiguous_format)
        dist.all_reduce(total)
        return total

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Tensor:
        return _SumOverProcesses.apply(*gradients)


def synchronized_batch_norm(norm: Any, x: Tensor) -> Tensor:
    """Apply `norm` in training mode, with the statistics of all processes."""
    norm.num_batches_tracked += 1
    # PyTorch's kernel counts in 32 bits, which the one-channel norm of the masks can overflow.
    if x.device.type != "cpu" and x.shape[1] > 1:
        state = norm.weight, norm.bias, norm.running_mean, norm.running_var
        group = dist.group.WORLD, dist.get_world_size()
        return SyncBatchNorm.apply(x, *state, norm.eps, norm.momentum, *group)

    values = x.movedim(1, -1).float()
    own_variance, own_mean = (  # float32 would lose the variance in E[x²] − E[x]²
        part.double() for part in torch.var_mean(values.flatten(0, -2), 0, correction=0)
    )
    moments = torch.stack([torch.ones_like(own_mean), own_mean, own_variance + own_mean**2])
    count, total, squares = _SumOverProcesses.apply(x.numel() // x.shape[1] * moments)
    mean = (total / count).float()
    variance = (squares / count - (total / count).square()).clamp(min=0).float()
    with torch.no_grad():
        norm.running_mean.lerp_(mean, norm.momentum)
        norm.running_var.lerp_((variance * count / (count - 1)).float(), norm.momentum)
    scale = norm.weight * (variance + norm.eps).rsqrt()
    return ((values - mean) * scale + norm.bias).movedim(-1, 1).to(x.dtype)

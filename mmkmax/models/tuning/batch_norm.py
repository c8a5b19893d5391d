"""Batch norm in training, over all processes, that keeps only its input.

PyTorch's synchronised one needs a GPU, waits for the host in every call, counts in 32 bits, and
leaves a GELU after it to keep a second tensor.
"""

from functools import partial
from typing import Any

import torch
import torch.distributed as dist
import torch.nn.functional as F
from mmengine.dist import get_world_size
from torch import Tensor

from mmkmax.models.tuning.activations import in_memory_order, with_recipe

_aten = torch.ops.aten


def batch_norm(norm: Any, x: Tensor, gelu: bool = False) -> Tensor:
    """`norm(x)`, or `gelu(norm(x))`, with the statistics of the whole batch."""
    norm.num_batches_tracked += 1
    if get_world_size() > 1:
        mean, variance, count = _shared_statistics(norm, x.detach())
    else:
        running, count = (norm.running_mean, norm.running_var), None
        mean, variance = torch.batch_norm_update_stats(x.detach(), *running, norm.momentum)
    state: Any = x, norm.weight, norm.bias, mean, variance
    out = _BatchNorm.apply(*state, count, norm.eps, gelu)
    arguments: Any = *(tensor.detach() for tensor in state), norm.eps, gelu
    recipe = partial(_apply, *arguments)
    return with_recipe(out, recipe) if gelu else out


def _shared_statistics(norm: Any, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The mean, variance and count of all processes' values. Updates the running ones."""
    unused = torch.zeros_like(norm.running_mean), torch.zeros_like(norm.running_var)
    # In float64, since float32 would lose the variance in E[x²] − E[x]².
    mean, variance = (one.double() for one in torch.batch_norm_update_stats(x, *unused, 0.0))
    sums = x.numel() // x.shape[1] * torch.stack([torch.ones_like(mean), mean, variance + mean**2])
    dist.all_reduce(sums)
    count, mean = sums[0], sums[1] / sums[0]
    variance = (sums[2] / count - mean**2).clamp(min=0)
    like = norm.running_mean
    like.lerp_(mean.to(like), norm.momentum)
    norm.running_var.lerp_((variance * count / (count - 1)).to(like), norm.momentum)
    return mean.to(like), variance.to(like), count.to(like)


def _apply(
    x: Tensor,
    weight: Tensor,
    bias: Tensor,
    mean: Tensor,
    variance: Tensor,
    eps: float,
    gelu: bool = False,
) -> Tensor:
    out = F.batch_norm(x, mean, variance, weight, bias, eps=eps)
    if gelu:
        in_memory_order(_aten.gelu_, out)
    return out


def _through_gelu(gradient: Tensor, x: Tensor) -> Tensor:
    return _aten.gelu_backward(gradient, x, grad_input=x)


class _BatchNorm(torch.autograd.Function):
    """The gradient includes the paths through the mean and the variance."""

    @staticmethod
    def forward(ctx: Any, *state: Any) -> Tensor:
        *tensors, ctx.count, ctx.eps, ctx.gelu = state
        ctx.save_for_backward(*tensors)
        return _apply(*tensors, ctx.eps, ctx.gelu)  # type: ignore[call-arg]

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, bias, mean, variance = ctx.saved_tensors
        gradient, is_alone = gradients[0], ctx.count is None
        if ctx.gelu:
            buffer = _apply(x, weight, bias, mean, variance, ctx.eps)
            gradient = in_memory_order(_through_gelu, gradient, buffer)
        inverse_std = (variance + ctx.eps).rsqrt()
        x_gradient, *own = _aten.native_batch_norm_backward(
            gradient,
            x,
            weight,
            None,
            None,
            mean,
            inverse_std,
            True,
            ctx.eps,
            [is_alone, True, True],
        )
        if not is_alone:  # scale · (g − x̂ · mean(g x̂) − mean(g)), with means over all processes
            sums, scale = torch.stack(own), weight * inverse_std
            dist.all_reduce(sums)
            slope, shift = -scale * sums / ctx.count
            x_gradient = _apply(x, slope, shift, mean, variance, ctx.eps)
            x_gradient.addcmul_(gradient, scale.view(-1, *[1] * (x.dim() - 2)))
        return x_gradient, *own, None, None, None, None, None

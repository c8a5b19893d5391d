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
_FEW_CHANNELS = 64


def batch_norm(norm: Any, x: Tensor, gelu: bool = False) -> Tensor:
    """Apply a batch norm in training, with the statistics of all processes' batches.

    Args:
        norm: The norm, whose running statistics are updated.
        x: Its input.
        gelu: Apply GELU to the output, in the same step.
    """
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
    x, channels = _spread(x), x.shape[1]
    unused = norm.running_mean.new_zeros(x.shape[1]), norm.running_var.new_zeros(x.shape[1])
    # In float64, since float32 would lose the variance in E[x²] − E[x]².
    mean, variance = (one.double() for one in torch.batch_norm_update_stats(x, *unused, 0.0))
    sums = x.numel() // x.shape[1] * torch.stack([torch.ones_like(mean), mean, variance + mean**2])
    sums = sums.view(3, -1, channels).sum(1)
    dist.all_reduce(sums)
    count, mean = sums[0], sums[1] / sums[0]
    variance = (sums[2] / count - mean**2).clamp(min=0)
    like = norm.running_mean
    like.lerp_(mean.to(like), norm.momentum)
    norm.running_var.lerp_((variance * count / (count - 1)).to(like), norm.momentum)
    return mean.to(like), variance.to(like), count.to(like)


def _spread(x: Tensor) -> Tensor:
    """A view in which each row of the batch has channels of its own, where that is faster.

    CUDA sums each channel of a contiguous tensor in one block of threads. Axial attention's logits
    have 24 channels of millions of values, which would leave most of a card idle.
    """
    is_narrow = x.dim() > 2 and x.shape[1] < _FEW_CHANNELS and x.is_contiguous() and not x.is_cpu
    return x.view(1, len(x) * x.shape[1], -1) if is_narrow else x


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
    if gelu and torch.compiler.is_compiling():
        return F.gelu(out)  # PyTorch 2.11 would lose the gradient of an output changed in place
    if gelu:
        in_memory_order(_aten.gelu_, out)
    return out


def _through_gelu(gradient: Tensor, x: Tensor) -> Tensor:
    return _aten.gelu_backward(gradient, x, grad_input=x)


class _BatchNorm(torch.autograd.Function):
    """Normalises by given statistics, with a gradient that includes the paths through them."""

    @staticmethod
    def forward(ctx: Any, *state: Any) -> Tensor:
        *tensors, ctx.count, ctx.eps, ctx.gelu = state
        ctx.save_for_backward(*tensors)
        return _apply(*tensors, ctx.eps, ctx.gelu)  # type: ignore[call-arg]

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, bias, mean, variance = ctx.saved_tensors
        gradient = gradients[0]
        if ctx.gelu:
            buffer = _apply(x, weight, bias, mean, variance, ctx.eps)
            gradient = in_memory_order(_through_gelu, gradient, buffer)
        inverse_std = (variance + ctx.eps).rsqrt()
        if ctx.count is None:  # there is one process
            gradients = _native_backward(gradient, x, weight, mean, inverse_std, ctx.eps, True)
            return *gradients, None, None, None, None, None

        # scale · (g − x̂ · mean(g x̂) − mean(g)), with means over all processes
        spread = _spread(x)
        vectors = (one.repeat(spread.shape[1] // len(one)) for one in (weight, mean, inverse_std))
        _, *parts = _native_backward(gradient.reshape_as(spread), spread, *vectors, ctx.eps, False)
        own = torch.stack(parts).view(2, -1, len(weight)).sum(1)
        sums, scale = own.clone(), weight * inverse_std
        dist.all_reduce(sums)
        slope, shift = -scale * sums / ctx.count
        x_gradient = _apply(x, slope, shift, mean, variance, ctx.eps)
        x_gradient.addcmul_(gradient, scale.view(-1, *[1] * (x.dim() - 2)))
        return x_gradient, *own, None, None, None, None, None


def _native_backward(gradient: Tensor, x: Tensor, weight: Tensor, *state: Any) -> Any:
    """PyTorch's gradients for the input, the weight and the bias.

    `state` is the mean, the inverse deviation, epsilon, and whether the first is wanted.
    """
    mean, inverse_std, eps, of_input = state
    return _aten.native_batch_norm_backward(
        gradient, x, weight, None, None, mean, inverse_std, True, eps, [of_input, True, True]
    )

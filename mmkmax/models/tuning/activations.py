"""GELU, whose output is cheaper to compute again than to keep for the backward pass."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.autograd.graph import saved_tensors_hooks

_aten = torch.ops.aten
_RECIPE = "_mmkmax_recipe"


def recomputing_activations() -> saved_tensors_hooks:
    """In this context, a layer that would keep one of these outputs keeps its recipe instead."""

    def pack(tensor: Tensor) -> Any:
        return getattr(tensor, _RECIPE, None) or tensor.detach()

    return saved_tensors_hooks(pack, lambda saved: saved() if callable(saved) else saved)


def _with_recipe(out: Tensor, recipe: Callable[[], Tensor]) -> Tensor:
    if out.requires_grad:
        setattr(out, _RECIPE, recipe)
    return out


def gelu(x: Tensor) -> Tensor:
    return _with_recipe(F.gelu(x), partial(F.gelu, x.detach()))


def norm_gelu(norm: Any, x: Tensor) -> Tensor:
    """`gelu(norm(x))` with batch statistics. The tensor between the two is not kept either."""
    norm.num_batches_tracked += 1
    running = norm.running_mean, norm.running_var
    mean, variance = torch.batch_norm_update_stats(x.detach(), *running, norm.momentum)
    state = x, norm.weight, norm.bias, mean, variance
    recipe = partial(_norm_gelu, *(tensor.detach() for tensor in state), norm.eps)
    return _with_recipe(_NormGelu.apply(*state, norm.eps), recipe)


def _norm(
    x: Tensor, weight: Tensor, bias: Tensor, mean: Tensor, variance: Tensor, eps: float
) -> Tensor:
    return F.batch_norm(x, mean, variance, weight, bias, eps=eps)


def _norm_gelu(*state: Any) -> Tensor:
    return _aten.gelu_(_norm(*state))


class _NormGelu(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, *state: Any) -> Tensor:
        *tensors, ctx.eps = state
        ctx.save_for_backward(*tensors)
        return _norm_gelu(*state)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, bias, mean, variance = ctx.saved_tensors
        buffer = _norm(x, weight, bias, mean, variance, ctx.eps)
        _aten.gelu_backward(gradients[0], buffer, grad_input=buffer)
        inverse_std = (variance + ctx.eps).rsqrt()
        # This includes the paths through the mean and variance.
        results = _aten.native_batch_norm_backward(
            buffer, x, weight, None, None, mean, inverse_std, True, ctx.eps, [True] * 3
        )
        return *results, None, None, None

"""GELU, whose output is cheaper to compute again than to keep for the backward pass."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.autograd.graph import saved_tensors_hooks

_RECIPE = "_mmkmax_recipe"


def recomputing_activations() -> saved_tensors_hooks:
    """In this context, a layer that would keep one of these outputs keeps its recipe instead."""

    def pack(tensor: Tensor) -> Any:
        return getattr(tensor, _RECIPE, None) or tensor.detach()

    return saved_tensors_hooks(pack, lambda saved: saved() if callable(saved) else saved)


def with_recipe(out: Tensor, recipe: Callable[[], Tensor]) -> Tensor:
    if out.requires_grad:
        setattr(out, _RECIPE, recipe)
    return out


def in_memory_order(operation: Callable[..., Tensor], *maps: Tensor) -> Tensor:
    """An operation on each value. A CPU's GELU is twice as fast if its input looks contiguous."""
    if maps[0].dim() != 4 or maps[0].device.type != "cpu" or torch.compiler.is_compiling():
        return operation(*maps)
    return operation(*(one.permute(0, 2, 3, 1) for one in maps)).permute(0, 3, 1, 2)


def gelu(x: Tensor) -> Tensor:
    return with_recipe(in_memory_order(F.gelu, x), partial(in_memory_order, F.gelu, x.detach()))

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
    """Make a context in which layers keep an output's recipe for the backward pass, not itself."""

    def pack(tensor: Tensor) -> Any:
        return getattr(tensor, _RECIPE, None) or tensor.detach()

    return saved_tensors_hooks(pack, lambda saved: saved() if callable(saved) else saved)


def with_recipe(out: Tensor, recipe: Callable[[], Tensor]) -> Tensor:
    """Note on a tensor how to compute it again, for `recomputing_activations`.

    Args:
        out: The tensor, which is returned.
        recipe: Computes it again, with no gradient.
    """
    if out.requires_grad:
        setattr(out, _RECIPE, recipe)
    return out


def in_memory_order(operation: Callable[..., Tensor], *maps: Tensor) -> Tensor:
    """Apply an operation on each value to maps that are viewed as contiguous.

    A CPU's GELU is twice as fast if its input looks so.

    Args:
        operation: A function of the maps that treats each value alone.
        maps: Its inputs, in channels-last memory.
    """
    if maps[0].dim() != 4 or maps[0].device.type != "cpu" or torch.compiler.is_compiling():
        return operation(*maps)
    return operation(*(one.permute(0, 2, 3, 1) for one in maps)).permute(0, 3, 1, 2)


def gelu(x: Tensor) -> Tensor:
    """Apply GELU to `x`, with a recipe so that its output need not be kept."""
    return with_recipe(in_memory_order(F.gelu, x), partial(in_memory_order, F.gelu, x.detach()))

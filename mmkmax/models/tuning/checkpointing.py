"""Activation checkpointing that updates batch statistics once."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import torch
from mmdet.models.layers import ResLayer
from torch import nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.utils.checkpoint import checkpoint
from torchvision.models.mobilenetv2 import InvertedResidual

_STOCK_BLOCKS = ResLayer, InvertedResidual  # a whole stage of ResNet, and torchvision's block


@contextmanager
def _fixed_statistics(module: nn.Module) -> Iterator[None]:
    norms: list[Any] = [norm for norm in module.modules() if isinstance(norm, _BatchNorm)]
    saved = [(norm.momentum, norm.num_batches_tracked) for norm in norms]
    for norm in norms:
        norm.momentum, norm.num_batches_tracked = 0.0, norm.num_batches_tracked.clone()
    try:
        yield
    finally:
        for norm, state in zip(norms, saved):
            norm.momentum, norm.num_batches_tracked = state


def _forward(module: nn.Module, *args: Any, **kwargs: Any) -> Any:
    forward = partial(type(module).forward, module, **kwargs)
    if not (module.training and torch.is_grad_enabled()):
        return forward(*args)
    return checkpoint(
        forward,
        *args,
        use_reentrant=False,
        context_fn=lambda: (nullcontext(), _fixed_statistics(module)),
    )


def is_checkpointed(module: nn.Module) -> bool:
    """Tell whether `checkpoint_blocks` has wrapped a module's `forward`.

    Args:
        module: Any module.
    """
    return getattr(module.forward, "func", None) is _forward


def checkpoint_blocks(model: nn.Module) -> int:
    """Recompute the outermost blocks in the backward pass, and return their number.

    Ours say so with `is_recomputed`. Other libraries' have a `with_cp` of their own, which would
    update their norms twice; those that hold no other such module are the blocks.

    Args:
        model: Any module, which is changed in place.
    """
    count = 0
    for child in model.children():
        is_stock = (
            hasattr(child, "with_cp") and sum(hasattr(m, "with_cp") for m in child.modules()) == 1
        )
        if getattr(child, "is_recomputed", False) or is_stock or isinstance(child, _STOCK_BLOCKS):
            child.forward = partial(_forward, child)
            count += 1
        else:
            count += checkpoint_blocks(child)
    return count

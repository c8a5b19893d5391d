"""Activation checkpointing that updates batch statistics once."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import torch
from torch import nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.utils.checkpoint import checkpoint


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


def checkpoint_blocks(model: nn.Module, suffixes: tuple[str, ...]) -> None:
    """Recompute, in the backward pass, the outermost modules whose type names end so."""
    for child in model.children():
        if type(child).__name__.endswith(suffixes):
            child.forward = partial(_forward, child)
        else:
            checkpoint_blocks(child, suffixes)

"""Leaving out the queries that are not in use, wherever shapes may follow the data."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor

_AS_IN_A_GRAPH = ContextVar("as_in_a_graph", default=False)


@contextmanager
def fixed_shapes() -> Iterator[None]:
    """Compute as a graph does, so that each step can be compared with the graph's."""
    token = _AS_IN_A_GRAPH.set(True)
    try:
        yield
    finally:
        _AS_IN_A_GRAPH.reset(token)


def has_fixed_shapes() -> bool:
    """Whether shapes must not follow the data, as while a graph is traced or compiled."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing() or _AS_IN_A_GRAPH.get()


def most_in_use(is_used: Tensor) -> int:
    """Count the most queries that any image uses. With fixed shapes, all count.

    Args:
        is_used: Which queries each image uses, (B, N).
    """
    return is_used.shape[1] if has_fixed_shapes() else max(1, int(is_used.sum(1).max()))

"""PyTorch 2.6 exports no resize or fused sum of varying size nor, with ONNX Script 0.7, a norm."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import torch
import torch.nn.functional as F
from torch import Tensor

_interpolate = F.interpolate


def _by_indices(x: Tensor, size: Sequence[int] | None = None, *args: Any, **kwargs: Any) -> Tensor:
    if size is None or kwargs.get("mode") != "bilinear" or not kwargs.get("align_corners"):
        return _interpolate(x, size, *args, **kwargs)
    for axis, length in zip((2, 3), size):
        positions, last = torch.arange(length).float(), torch.arange(x.shape[axis]).float().max()
        exact = positions * last / positions.max().clamp(min=1)
        low, high = (x.index_select(axis, ends.long()) for ends in (exact.floor(), exact.ceil()))
        x = low + (high - low) * (exact - exact.floor()).view(-1, *[1] * (3 - axis))
    return x


def _affine(
    x: Tensor, mean: Tensor, variance: Tensor, weight: Tensor, bias: Tensor, *rest: Any
) -> Tensor:
    """`batch_norm` as a module in eval mode calls it."""
    scale, shape = weight * (variance + rest[-1]).rsqrt(), (-1, *[1] * (x.dim() - 2))
    return x * scale.view(shape) + (bias - mean * scale).view(shape)


def _add_matrix_product(x: Tensor, left: Tensor, right: Tensor) -> Tensor:
    return x.add_(left @ right)


def _add_product(x: Tensor, left: Tensor, right: Tensor, value: float = 1) -> Tensor:
    return x.add_(value * left * right)


@contextmanager
def exportable_functions() -> Iterator[None]:
    """Swap in exportable forms of those functions before PyTorch 2.8; 2.7 is taken to be as 2.6."""
    if torch.__version__ >= "2.8":
        yield
        return
    with (
        patch.multiple(F, interpolate=_by_indices, batch_norm=_affine),
        patch.multiple(Tensor, baddbmm_=_add_matrix_product, addcmul_=_add_product),
        patch.object(torch, "addcmul", lambda x, left, right, value=1: x + value * left * right),
    ):
        yield

"""Instance masks in a few bytes a pixel, however many there are."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_map_only

from mmkmax.structures.segments import runs

_MOST_DENSE_BYTES = 2**28
_FACTS = Tensor.__len__, Tensor.size, Tensor.dim, Tensor.numel
_FACTS += tuple(getattr(Tensor, name).__get__ for name in ("shape", "ndim", "dtype", "device"))  # type: ignore[assignment]


def masks_of(layers: Tensor, numbers: Tensor) -> Tensor:
    """Make (K, H, W) bool masks of where any of the (D, H, W) layers has each of K numbers."""
    is_large = len(numbers) * layers.shape[1:].numel() > _MOST_DENSE_BYTES
    return _DeferredMasks(layers, numbers) if is_large else _stacked(layers, numbers)


def each_mask(masks: Tensor) -> Iterator[Tensor]:
    """Yield the masks one at a time, without making all of a large stack in memory."""
    if not isinstance(masks, _DeferredMasks) or "dense" in vars(masks):
        yield from masks
        return
    for number, rows in zip(masks.numbers, _occupied_rows(masks.layers, masks.numbers)):
        mask = masks.layers.new_zeros(masks.shape[1:], dtype=torch.bool)
        mask[rows] = mask_of(masks.layers[:, rows], number)
        yield mask


def mask_of(layers: Tensor, number: Tensor) -> Tensor:
    """Make the (H, W) mask of where any of the (D, H, W) layers has this number."""
    mask = layers[0] == number
    for layer in layers[1:]:
        mask |= layer == number
    return mask


def _stacked(layers: Tensor, numbers: Tensor) -> Tensor:
    masks = layers.new_zeros((len(numbers), *layers.shape[1:]), dtype=torch.bool)
    for index, rows in enumerate(_occupied_rows(layers, numbers)):
        masks[index, rows] = mask_of(layers[:, rows], numbers[index])
    return masks


def _occupied_rows(layers: Tensor, numbers: Tensor) -> Iterator[slice]:
    """Yield the rows that each mask spans. On a GPU, where looking is too slow, all of them."""
    if layers.device.type != "cpu" or not len(numbers):
        yield from [slice(None)] * len(numbers)
        return
    (starts, lengths), width = runs(*layers.numpy()), layers.shape[2]
    values = layers.flatten(1).numpy()[:, starts]
    for number in numbers.tolist():
        own = np.flatnonzero((values == number).any(0))
        start, end = (starts[own[0]], starts[own[-1]] + lengths[own[-1]]) if len(own) else (0, 0)
        yield slice(start // width, -(-end // width))


class _DeferredMasks(Tensor):
    """A tensor, as MMDetection expects, whose values are made when something first needs them."""

    def __new__(cls, layers: Tensor, numbers: Tensor) -> "_DeferredMasks":
        shape = len(numbers), *layers.shape[1:]
        return Tensor._make_wrapper_subclass(cls, shape, dtype=torch.bool, device=layers.device)

    def __init__(self, layers: Tensor, numbers: Tensor) -> None:
        self.layers, self.numbers = layers, numbers

    @cached_property
    def dense(self) -> Tensor:
        return _stacked(self.layers, self.numbers)

    @classmethod
    def __torch_function__(
        cls,
        func: Callable[..., Any],
        types: Any,
        args: Sequence[Any] = (),
        kwargs: Mapping[str, Any] | None = None,
    ) -> Any:
        if func in _FACTS:
            with torch._C.DisableTorchFunctionSubclass():
                return func(*args, **kwargs or {})
        args, named = tree_map_only(cls, lambda masks: masks.dense, (args, kwargs or {}))
        return func(*args, **named)

    __torch_dispatch__: Any = __torch_function__

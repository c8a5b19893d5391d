"""Sending a batch from a loader's worker in one block of shared memory.

PyTorch opens a connection for each tensor, and copies every NumPy array through a pipe. The
training process would pay for both.
"""

import io
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import get_worker_info

_ALIGNMENT = 64  # bytes


def collate_to_parcel(collate: Callable[[Any], Any], samples: Any) -> Any:
    """Collate a batch. In a worker, pack it so that it arrives as it was.

    Args:
        collate: The loader's own `collate_fn`.
        samples: The batch's samples.
    """
    batch = collate(samples)
    return batch if get_worker_info() is None else _Parcel(batch)


class _Pickler(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        """A tensor goes as an array, whose bytes can then travel apart."""
        if type(obj) is Tensor:
            try:
                return torch.from_numpy, (obj.numpy(),)
            except (TypeError, RuntimeError):  # NumPy has nothing like it
                pass
        return NotImplemented


class _Parcel:
    """Unpickles as the batch itself, with its arrays as views of the block."""

    def __init__(self, batch: Any) -> None:
        file, buffers = io.BytesIO(), list[pickle.PickleBuffer]()
        _Pickler(file, protocol=5, buffer_callback=buffers.append).dump(batch)
        self.rest, self.spans, end = file.getvalue(), [], 0
        for buffer in buffers:
            start = -(-end // _ALIGNMENT) * _ALIGNMENT
            self.spans.append(slice(start, end := start + buffer.raw().nbytes))
        self.block = torch.empty(end, dtype=torch.uint8).share_memory_()
        for buffer, span in zip(buffers, self.spans):
            self.block.numpy()[span] = np.frombuffer(buffer.raw(), np.uint8)

    def __reduce__(self) -> tuple[Any, ...]:
        return _opened, (self.rest, self.block, self.spans)


def _opened(rest: bytes, block: Tensor, spans: list[slice]) -> Any:
    content = block.numpy()
    return pickle.loads(rest, buffers=[content[span] for span in spans])

"""Let PyTorch's safe loader read what MMEngine puts into checkpoints, and insist on that loader."""

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from mmengine.logging import HistoryBuffer


def _history_statistic(owner: Any, name: str) -> Any:
    """Stand in for `getattr`, with which a `HistoryBuffer` pickles its four statistics.

    Allowing the real `getattr` would let a file reach any attribute of any allowed object.
    """
    if owner is HistoryBuffer and name in ("min", "max", "mean", "current"):
        return getattr(owner, name)
    raise TypeError(f"a checkpoint may not read the attribute {name!r}")


def install() -> None:
    """Allow the safe loader to read NumPy's arrays, MMEngine's log history and a `Namespace`."""
    rebuilders = {"_reconstruct": np.empty(0).__reduce__()[0], "scalar": np.int8().__reduce__()[0]}
    numeric_types = (np.bool_, np.uint8, np.int32, np.int64, np.float32, np.float64)
    allowed: list[Any] = [HistoryBuffer, np.ndarray, np.dtype]
    allowed.append(Namespace)  # ConvNeXt's trainer saves its arguments beside the weights
    allowed += [type(np.dtype(numeric)) for numeric in numeric_types]
    allowed += [
        (rebuild, f"numpy.{core}.multiarray.{name}")
        for core in ("core", "_core")  # files saved under NumPy 1 and 2
        for name, rebuild in rebuilders.items()
    ]
    if getattr not in torch.serialization.get_safe_globals():
        allowed.append((_history_statistic, "builtins.getattr"))
    torch.serialization.add_safe_globals(allowed)


@contextmanager
def weights_only() -> Iterator[None]:
    """Force the safe loader on code that opts out of it, as `torch.hub` and the forks do."""
    forced = {"TORCH_FORCE_WEIGHTS_ONLY_LOAD": "1", "TORCH_FORCE_NO_WEIGHTS_ONLY_LOAD": "0"}
    with patch.dict(os.environ, forced):
        yield

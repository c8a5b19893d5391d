"""From 16-bit and floating-point samples to the bytes that a model takes."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mmkmax.errors import DoubtHandler, InputError, warn_once

# The samples that become 0 and 255, or "own" for each image's least and greatest.
ValueRange = Sequence[float] | str

_FULL_RANGE = 0, 65535
_FEW_LEVELS = 32
_MUCH_CLIPPING = 0.2
_ADVICE = "set the dataset's `value_range`, as `new-config --value-range` does"


def checked_range(value_range: Any) -> ValueRange:
    if value_range == "own":
        return value_range
    with suppress(TypeError, ValueError):
        low, high = value_range
        if math.isfinite(high - low) and low < high:
            return low, high
    raise InputError(f'`value_range` is {value_range!r}, not a low and a high number, or "own"')


def to_bytes(
    samples: np.ndarray,
    value_range: ValueRange | None,
    source: object,
    on_doubt: DoubtHandler = warn_once,
) -> np.ndarray:
    """(H, W, 3) bytes from one band or three. Bytes stay as they are, whatever the range."""
    if samples.dtype != np.uint8:
        samples = _scaled(samples, value_range, source, on_doubt)
    return samples if samples.ndim == 3 else np.repeat(samples[..., None], 3, 2)


def _scaled(
    samples: np.ndarray, value_range: ValueRange | None, source: object, on_doubt: DoubtHandler
) -> np.ndarray:
    least, most = float(samples.min()), float(samples.max())
    if not np.isfinite([least, most]).all():
        raise InputError(f"{source}: the image has samples that are not finite")
    if value_range is None and (samples.dtype.kind == "f" or least < 0 or most > _FULL_RANGE[1]):
        raise InputError(f"{source}: the image has 32-bit samples; {_ADVICE}")
    ends: Any = checked_range(_FULL_RANGE if value_range is None else value_range)
    low, high = ends if ends != "own" else (least, most if most > least else least + 1)
    levels = ((samples.astype(np.float32) - low) * (255 / (high - low))).round()
    if np.mean((levels < 0) | (levels > 255)) > _MUCH_CLIPPING:
        on_doubt(source, f"much of it is outside the `value_range`, {low:g} to {high:g}")
    elif least < most and np.ptp(levels) < _FEW_LEVELS:
        on_doubt(source, f"it loses its contrast in 8 bits, with few levels left; {_ADVICE}")
    return levels.clip(0, 255).astype(np.uint8)


def fitting_range(images: Iterable[np.ndarray]) -> ValueRange | None:
    """One for all the images, unless that would leave many of them flat."""
    ends = np.array([np.nanquantile(one, (1e-3, 1 - 1e-3)) for one in images])  # not stray pixels
    if not len(ends):
        return None
    low, high = float(ends.min()), float(ends.max())
    if np.quantile(np.ptp(ends, 1), 0.25, method="lower") * 255 <= _FEW_LEVELS * (high - low):
        return "own"
    return (math.floor(low), math.ceil(high)) if high - low > 255 else (low, high)

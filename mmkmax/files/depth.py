"""From 16-bit and floating-point samples to the bytes that a model takes."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from mmkmax.errors import DoubtHandler, InputError, warn_once

ValueRange = Sequence[float]  # the samples that become 0 and 255

_FULL_RANGE = 0, 65535
_FEW_LEVELS = 32
_MUCH_CLIPPING = 0.2
_ADVICE = "set the dataset's `value_range`, as `new-config --value-range LOW HIGH` does"


def checked_range(value_range: ValueRange) -> tuple[float, float]:
    try:
        low, high = value_range
        if math.isfinite(high - low) and low < high:
            return low, high
    except (TypeError, ValueError):
        pass
    raise InputError(f"`value_range` is {value_range!r}, not a low number and a higher one")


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
    least, most = samples.min(), samples.max()
    if not np.isfinite([least, most]).all():
        raise InputError(f"{source}: the image has samples that are not finite")
    if value_range is None and (samples.dtype.kind == "f" or least < 0 or most > _FULL_RANGE[1]):
        raise InputError(f"{source}: the image has 32-bit samples; {_ADVICE}")
    low, high = checked_range(_FULL_RANGE if value_range is None else value_range)
    levels = ((samples.astype(np.float32) - low) * (255 / (high - low))).round()
    if np.mean((levels < 0) | (levels > 255)) > _MUCH_CLIPPING:
        on_doubt(source, f"much of it is outside the `value_range`, {low:g} to {high:g}")
    elif least < most and np.ptp(levels) < _FEW_LEVELS:
        on_doubt(source, f"it loses its contrast in 8 bits, with few levels left; {_ADVICE}")
    return levels.clip(0, 255).astype(np.uint8)


def fitting_range(images: Iterable[np.ndarray]) -> tuple[float, float] | None:
    """One that covers the images of more than 8 bits, but for stray pixels; None if none has."""
    ends = [np.nanquantile(one, (1e-3, 1 - 1e-3)) for one in images if one.dtype != np.uint8]
    if not ends or np.ptp(ends) == 0:
        return None
    low, high = float(np.min(ends)), float(np.max(ends))
    return (math.floor(low), math.ceil(high)) if high - low > 255 else (low, high)

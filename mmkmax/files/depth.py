"""From 16-bit and floating-point samples to the bytes that a model takes."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mmkmax.errors import DoubtHandler, InputError, warn_once

# The samples that become 0 and 255, or "own" for each image's least and greatest.
ValueRange = Sequence[float] | str

_FEW_LEVELS = 32
_MUCH_CLIPPING = 0.2
_ADVICE = "set the dataset's `value_range`, as `new-config --value-range` does"


def checked_range(value_range: Any) -> ValueRange:
    """Check a `value_range` setting, and return it as a pair or as "own"."""
    if value_range == "own":
        return value_range
    with suppress(TypeError, ValueError):
        low, high = value_range
        if math.isfinite(high - low) and low < high:
            return low, high
    raise InputError(f'`value_range` is {value_range!r}, not a low and a high number, or "own"')


def void_of(samples: np.ndarray) -> np.ndarray | None:
    """Which of an image's (H, W) pixels are masked or not finite, or None if there are none."""
    missing: Any = np.ma.getmask(samples)
    if samples.dtype.kind == "f":
        missing = missing | ~np.isfinite(np.asarray(samples))
    return missing.reshape(*samples.shape[:2], -1).any(2) if missing.any() else None


def masked(image: np.ndarray, void: np.ndarray | None) -> np.ndarray:
    """An (H, W, C) image as a masked array, which carries its void along, if it has any."""
    if void is None or not void.any():
        return image
    return np.ma.masked_array(image, np.repeat(void[..., None], image.shape[2], 2), fill_value=0)


def to_bytes(
    samples: np.ndarray,
    value_range: ValueRange | None,
    source: object,
    on_doubt: DoubtHandler = warn_once,
) -> np.ndarray:
    """Make (H, W, 3) bytes of one band or three. Bytes stay as they are, whatever the range.

    Void pixels do not count towards the range. They become black, and are `masked` in the result.
    """
    void, samples = void_of(samples), np.asarray(samples)
    if samples.dtype == np.uint8:
        levels = samples
    elif void is None:
        levels = _scaled(samples, value_range, source, on_doubt)
    else:
        levels = np.zeros(samples.shape, np.uint8)
        if not void.all():
            levels[~void] = _scaled(samples[~void], value_range, source, on_doubt)
    return masked(levels if levels.ndim == 3 else np.repeat(levels[..., None], 3, 2), void)


def _scaled(
    samples: np.ndarray, value_range: ValueRange | None, source: object, on_doubt: DoubtHandler
) -> np.ndarray:
    least, most = float(samples.min()), float(samples.max())
    if value_range is None:
        value_range = 0, 255 if samples.itemsize == 1 else 65535
        if samples.dtype.kind == "f" or least < 0 or most > 65535:
            kind = "negative" if least < 0 else f"{8 * samples.itemsize}-bit"
            raise InputError(f"{source}: the image has {kind} samples; {_ADVICE}")
    ends: Any = checked_range(value_range)
    low, high = ends if ends != "own" else (least, most if most > least else least + 1)
    exact: Any = samples.astype(np.float64 if samples.itemsize == 8 else np.float32)
    levels = ((exact - low) * (255 / (high - low))).round()
    if np.mean((levels < 0) | (levels > 255)) > _MUCH_CLIPPING:
        on_doubt(source, f"much of it is outside the `value_range`, {low:g} to {high:g}")
    elif least < most and np.ptp(levels) < _FEW_LEVELS:
        on_doubt(source, f"it loses its contrast in 8 bits, with few levels left; {_ADVICE}")
    return levels.clip(0, 255).astype(np.uint8)


def fitting_range(images: Iterable[np.ndarray]) -> ValueRange | None:
    """Choose one range for all the images, or "own" if that would leave many of them flat."""
    valid = (np.ma.masked_invalid(one).compressed().astype(float) for one in images)
    shares = 1e-3, 1 - 1e-3  # not stray pixels
    ends = np.array([np.quantile(one, shares) for one in valid if one.size])
    if not len(ends):
        return None
    low, high = float(ends.min()), float(ends.max())
    if np.quantile(np.ptp(ends, 1), 0.25, method="lower") * 255 <= _FEW_LEVELS * (high - low):
        return "own"
    return (math.floor(low), math.ceil(high)) if high - low > 255 else (low, high)

"""Choosing the three bands of an image that a model takes as red, green and blue."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmkmax.errors import InputError

Bands = Sequence[int]  # red, green and blue, counted from 1

EXTRA_BAND = "its alpha or extra band is dropped"


def _is_band(number: Any) -> bool:
    return np.issubdtype(type(number), np.integer) and number > 0


def checked_bands(bands: Any) -> Bands:
    """Check that a `bands` setting is three numbers from 1 up, and return it as a tuple."""
    is_three = isinstance(bands, list | tuple) and len(bands) == 3
    if is_three and all(map(_is_band, bands)):
        return tuple(map(int, bands))
    raise InputError(f"`bands` is {bands!r}, not three whole numbers that count from 1")


def select_bands(samples: np.ndarray, bands: Bands, source: object) -> np.ndarray:
    """Take (H, W, 3) from the bands of an (H, W) or (H, W, C) image."""
    samples = samples.reshape(*samples.shape[:2], -1)
    if (last := max(bands)) > (count := samples.shape[2]):
        raise InputError(f"{source}: it has {count} band(s), but `bands` asks for band {last}")
    return samples.take([band - 1 for band in bands], 2)

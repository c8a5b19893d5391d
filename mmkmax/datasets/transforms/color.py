"""Colour jitter through look-up tables; MMDetection's works in float32 and swaps channels."""

from dataclasses import dataclass

import cv2
import numpy as np
from mmcv.transforms import BaseTransform
from mmdet.registry import TRANSFORMS

from mmkmax.datasets.transforms.loading import Results


@TRANSFORMS.register_module()
@dataclass
class KMaXColorJitter(BaseTransform):
    """Changes an image's brightness, contrast, saturation and hue at random.

    Args:
        brightness: The most that is added to or taken from the values, of 255.
        contrast: The range of the factor on the values.
        saturation: The range of the factor on the saturation.
        hue_degrees: The most that the hue is turned, either way.
        prob: The probability of each of the four changes.
    """

    brightness: float = 32
    contrast: tuple[float, float] = (0.5, 1.5)
    saturation: tuple[float, float] = (0.5, 1.5)
    hue_degrees: float = 36
    prob: float = 0.5

    def _draw(self, low: float, high: float, neutral: float) -> float:
        return np.random.uniform(low, high) if np.random.rand() < self.prob else neutral

    def transform(self, results: Results) -> Results:
        image, levels = as_bytes(results["img"]), np.arange(256)
        offset, gain = (
            self._draw(-self.brightness, self.brightness, 0),
            self._draw(*self.contrast, 1),
        )
        if (offset, gain) != (0, 1):
            image = cv2.LUT(image, as_bytes((levels + offset).clip(0, 255) * gain))

        turn = self._draw(-self.hue_degrees, self.hue_degrees, 0)
        saturation = self._draw(*self.saturation, 1)
        if (turn, saturation) != (0, 1):
            hues = (levels + round(turn / 2)) % 180  # OpenCV counts in steps of 2°
            table = as_bytes(np.stack([hues, levels * saturation, levels], 1)[None])
            hsv = cv2.cvtColor(image, cv2.COLOR_BGR2HSV)
            image = cv2.cvtColor(cv2.LUT(hsv, table, dst=hsv), cv2.COLOR_HSV2BGR, dst=hsv)
        results["img"] = image
        return results


def as_bytes(values: np.ndarray) -> np.ndarray:
    """Round to contiguous bytes.

    Stock transforms may leave floats, or views that OpenCV refuses.
    """
    if values.dtype != np.uint8:
        values = values.round().clip(0, 255).astype(np.uint8)
    return np.ascontiguousarray(values)

"""The paper's colour changes. Stock AutoAugments have other factors and another contrast."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np
from mmdet.registry import TRANSFORMS
from PIL import Image, ImageEnhance, ImageOps

from mmkmax.datasets.transforms.color import KMaXColorJitter, as_bytes
from mmkmax.datasets.transforms.loading import Results
from mmkmax.errors import InputError


def _factor(level: float) -> float:
    return 0.18 * level + 0.1


def _contrast(image: Image.Image, level: float) -> Image.Image:
    """Change the contrast as DeepLab2 does.

    DeepLab2 averages the histogram's counts, not the pixels, and so nearly always gets white.
    """
    grey = min(image.width * image.height // 256, 255)
    return Image.blend(Image.new("RGB", image.size, (grey,) * 3), image, _factor(level))


_OPERATIONS: dict[str, Callable[[Image.Image, float], Image.Image]] = dict(
    brightness=lambda image, level: ImageEnhance.Brightness(image).enhance(_factor(level)),
    color=lambda image, level: ImageEnhance.Color(image).enhance(_factor(level)),
    sharpness=lambda image, level: ImageEnhance.Sharpness(image).enhance(_factor(level)),
    contrast=_contrast,
    equalize=lambda image, _: ImageOps.equalize(image),
    solarize=lambda image, level: ImageOps.solarize(image, int(25.6 * level)),
)
_PAIRS = (  # of (operation, probability, level)
    (("sharpness", 0.4, 7), ("brightness", 0.2, 10)),
    (("equalize", 0.0, 9), ("contrast", 0.2, 10)),
    (("sharpness", 0.2, 9), ("color", 0.2, 9)),
    (("solarize", 0.2, 7), ("equalize", 0.6, 9)),
    (("sharpness", 0.2, 1), ("equalize", 0.2, 7)),
)


@TRANSFORMS.register_module()
@dataclass
class KMaXAutoAugment(KMaXColorJitter):
    """Applies one of DeepLab2's five pairs of colour operations, chosen at random.

    It stands in for colour jitter, and so takes that step's settings, which here default to none.

    Args:
        brightness: The most that jitter adds to or takes from the values, of 255.
        contrast: The range of jitter's factor on the values.
        saturation: The range of jitter's factor on the saturation.
        hue_degrees: The most that jitter turns the hue, either way.
        prob: The probability of applying a pair, and that of each kind of jitter.
        level_scale: Multiplies each operation's level. The paper has 0.2 on Cityscapes.
    """

    brightness: float = 0
    contrast: tuple[float, float] = (1, 1)
    saturation: tuple[float, float] = (1, 1)
    hue_degrees: float = 0
    prob: float = 1.0
    level_scale: float = 1.0

    def __post_init__(self) -> None:
        if not 0 <= self.level_scale <= 1:
            raise InputError(f"`level_scale` is {self.level_scale}, not from 0 to 1")

    def transform(self, results: Results) -> Results:
        if np.random.rand() < self.prob:
            for name, probability, level in _PAIRS[np.random.randint(len(_PAIRS))]:
                if np.random.rand() < probability:
                    _apply(results, name, level * self.level_scale)
        return super().transform(results)


def _apply(results: Results, operation: str, level: float) -> None:
    """Apply one operation to the image, but not to its padding, which would skew the histogram."""
    image = results["img"] = as_bytes(results["img"]).copy()
    if "padding" in results:
        left, top, width, height = cv2.boundingRect((~results["padding"]).view(np.uint8))
        image = image[top : top + height, left : left + width]
    if image.size:
        rgb = Image.fromarray(cv2.cvtColor(image, cv2.COLOR_BGR2RGB))
        image[:] = cv2.cvtColor(np.asarray(_OPERATIONS[operation](rgb, level)), cv2.COLOR_RGB2BGR)

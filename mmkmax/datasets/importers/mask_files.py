"""One mask's file, which may be deep, soft or lossy."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from mmkmax.errors import InputError
from mmkmax.files.images import open_image
from mmkmax.files.masks import mask_void, single_channel
from mmkmax.structures.segments import runs

FULL_RANGES = 1, 255, 65535


@contextmanager
def open_mask(path: Path) -> Iterator[Image.Image]:
    """Open a mask that is one plain picture. `mask_void` gives its pixels that have no data."""
    with open_image(path) as image:
        if getattr(image, "is_animated", False) and not is_jpeg(image):
            raise InputError(f"{path}: the mask is a stack; save each plane as a file of its own")
        if "A" in image.getbands() and np.ptp(np.asarray(image.getchannel("A"))):
            values = single_channel(image)
            if values is not None and not np.ptp(values):
                raise InputError(f"{path}: the mask is drawn in alpha alone; save it as grey")
        void = mask_void(image)
        yield image if void is None else _with_void_darkest(image, void)


def _with_void_darkest(image: Image.Image, void: np.ndarray) -> Image.Image:
    """Give void the value of the darkest other pixel, so that nodata is not taken for a class."""
    values = np.array(image)
    values[void] = 0 if void.all() else values[~void][brightness(image)[~void].argmin()]
    filled = Image.fromarray(values)
    if palette := image.getpalette():
        filled.putpalette(palette)
    filled.info = image.info
    return filled


def looks_like_mask(path: Path) -> bool:
    """Whether a picture is made of flat areas, unlike a photograph."""
    with suppress(InputError), open_mask(path) as image:
        values = brightness(image)
        return 1 < len(runs(values)[0]) < values.size / 4
    return False


def is_jpeg(image: Image.Image) -> bool:
    return image.format in ("JPEG", "MPO")


def refuse_jpeg(image: Image.Image, path: Path) -> Image.Image:
    """Return the mask, or refuse it if it is a JPEG."""
    if is_jpeg(image):
        raise InputError(
            f"{path}: JPEG blurs the values of a mask; export it as PNG. Only masks of two "
            "classes, one dark and one light, can be read so, with `--classes A B`"
        )
    return image


def brightness(image: Image.Image) -> np.ndarray:
    """Convert an image to (H, W) float32 grey values."""
    is_plain = len(image.getbands()) == 1 and image.mode not in ("1", "P")
    return np.asarray(image if is_plain else image.convert("RGBA").convert("L"), np.float32)


def is_flat(values: np.ndarray, side: int, tolerance: float = 0) -> np.ndarray:
    """Where the values in a square of that side differ by no more than the tolerance."""
    square = np.ones((side, side), np.uint8)
    return cv2.morphologyEx(values, cv2.MORPH_GRADIENT, square) <= tolerance


def lightest(values: np.ndarray) -> float:
    """The grey of a mask's light class, above which JPEG's ringing may rise."""
    most = values.max()
    smooth = most if most in FULL_RANGES else cv2.medianBlur(values, 5).max()
    return float(smooth if smooth > 0.6 * most else most)  # thin lines do not outlast smoothing


def _third_class(shares: np.ndarray) -> float | None:
    """The level of an area between dark and light. Blur is a slope, with little of each level."""
    smooth = cv2.medianBlur(shares, 5)
    between = abs(smooth - 0.5) < 0.35
    if not between.any():
        return None
    level = float(np.median(smooth[between]))
    near = cv2.erode((abs(smooth - level) < 0.05).view(np.uint8), None)
    flat = between & is_flat(smooth, 5, 0.012)
    return level if max(near.sum() / 2.5, flat.sum()) > max(8, 0.1 * between.sum()) else None


def cut_at_half(image: Image.Image, top: float, path: Path) -> Image.Image:
    """Threshold a soft or lossy mask of two classes at half of `top`, to 0 and 255."""
    shares = brightness(image) / top
    if (third := _third_class(shares)) is not None:
        raise InputError(
            f"{path}: the mask is soft or lossy, and has a third class, near the grey "
            f"{third * top:.3g}; export it as PNG, without smoothing"
        )
    return Image.fromarray((shares > 0.5).astype(np.uint8) * 255)

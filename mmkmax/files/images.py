"""Photographs."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from mmkmax.errors import InputError
from mmkmax.files.writing import replacing

MAX_PIXELS = 160_000_000


@contextmanager
def open_image(path: str | Path) -> Iterator[Image.Image]:
    """Pillow rather than OpenCV, which fills a truncated JPEG with grey and carries on."""
    too_large = f"{path}: the image has more than the limit of {MAX_PIXELS:,} pixels"
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            image = Image.open(path)
        with image:
            if image.width * image.height > MAX_PIXELS:
                raise InputError(too_large)
            yield image
    except Image.DecompressionBombError:
        raise InputError(too_large) from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except InputError:
        raise
    except (OSError, SyntaxError, ValueError) as error:
        raise InputError(f"{path}: the image is truncated or unreadable ({error})") from None


def read_image(path: str | Path, exif: str = "apply") -> np.ndarray:
    """(H, W, 3) RGB bytes. With `exif="apply"` the image is turned as a viewer shows it."""
    if exif not in ("apply", "ignore"):
        raise InputError(f'`exif` is {exif!r}, not "apply" or "ignore"')
    with open_image(path) as image:
        if exif == "apply":
            ImageOps.exif_transpose(image, in_place=True)
        if not image.mode.startswith(("I", "F")):
            return np.array(image if image.mode == "RGB" else image.convert("RGBA").convert("RGB"))
        values = np.asarray(image)  # Pillow's own conversion clips these at 255
        if image.mode == "F" or values.min() < 0 or values.max() > 65535:
            raise InputError(f"{path}: the image has 32-bit samples; save it with 8 or 16")
        return np.repeat((values[..., None] / 257).round().astype(np.uint8), 3, 2)


def write_image(path: Path, image: np.ndarray) -> None:
    """Write RGB or grey bytes, in the format of the path's suffix."""
    image_format = Image.registered_extensions()[path.suffix.lower()]
    with replacing(path) as temporary:
        Image.fromarray(image).save(temporary, image_format, quality=92, compress_level=3)

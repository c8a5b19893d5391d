"""Photographs."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from mmkmax.compat.pillow import open_with_pillow
from mmkmax.errors import DoubtHandler, InputError, warn_once
from mmkmax.files.depth import ValueRange, to_bytes
from mmkmax.files.names import HEIF_SUFFIXES
from mmkmax.files.writing import replacing

MAX_PIXELS = 160_000_000
_ORIENTATION = 274  # the EXIF tag
_TIFF_BANDS = 277  # the tag SamplesPerPixel


def _open(path: str | Path, data: bytes | None) -> Image.Image:
    """HEIF's plug-in is tried on any unknown file, since phones also give such files `.jpg`."""
    with suppress(UnidentifiedImageError):
        return open_with_pillow(path if data is None else io.BytesIO(data))
    try:
        from pillow_heif import register_heif_opener

        register_heif_opener()
    except ImportError:
        if Path(path).suffix.lower() in HEIF_SUFFIXES:
            advice = 'needs the `heic` extra: pip install pillow-heif "pillow>=11.3"'
            raise InputError(f"{path}: this kind of image {advice}") from None
    return open_with_pillow(path if data is None else io.BytesIO(data))


@contextmanager
def open_image(path: str | Path, data: bytes | None = None) -> Iterator[Image.Image]:
    """Pillow rather than OpenCV, which fills a truncated JPEG with grey and carries on.

    Args:
        data: The image's bytes, if they are already read or are only a part of that file.
    """
    too_large = f"{path}: the image has more than the limit of {MAX_PIXELS:,} pixels"
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            image = _open(path, data)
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
    except (OSError, SyntaxError, ValueError, EOFError, RuntimeError) as error:
        raise InputError(f"{path}: the image is truncated or unreadable ({error})") from None


def read_image(
    path: str | Path,
    exif: str = "apply",
    value_range: ValueRange | None = None,
    on_doubt: DoubtHandler = warn_once,
) -> np.ndarray:
    """(H, W, 3) RGB bytes.

    Args:
        exif: With "apply" the image is turned as a viewer shows it.
        value_range: The samples that become 0 and 255, in an image of more than 8 bits.
    """
    samples = read_samples(path, exif, on_doubt)
    return to_bytes(samples, value_range, path, on_doubt)


def read_image_of(sample: Any, on_doubt: DoubtHandler = warn_once) -> np.ndarray:
    """The image of a data sample or of a pipeline's results, read as its dataset says."""
    settings = sample.get("exif", "apply"), sample.get("value_range")
    return read_image(sample.get("img_path"), *settings, on_doubt)


def read_samples(
    path: str | Path,
    exif: str = "apply",
    on_doubt: DoubtHandler = warn_once,
    data: bytes | None = None,
) -> np.ndarray:
    """(H, W, 3) RGB or (H, W) grey, at the file's own depth."""
    if exif not in ("apply", "ignore"):
        raise InputError(f'`exif` is {exif!r}, not "apply" or "ignore"')
    with open_image(path, data) as image:
        if image.format != "MPO" and getattr(image, "is_animated", False):  # MPO adds a preview
            on_doubt(path, "only the first of its pages is read")
        is_deep, bands = has_deep_colors(image), getattr(image, "tag_v2", {}).get(_TIFF_BANDS, 0)
        has_alpha = image.mode.endswith("A") and image.getchannel("A").getextrema()[0] != 255
        if has_alpha or bands > len(image.getbands()):
            on_doubt(path, "its alpha or extra band is dropped")
        if is_deep:  # Pillow would keep each sample's high byte
            flags = cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH
            flags |= cv2.IMREAD_IGNORE_ORIENTATION * (exif == "ignore")
            image.load()  # it does notice a truncated file
            samples = cv2.imdecode(np.frombuffer(data or Path(path).read_bytes(), np.uint8), flags)
            if samples is None:
                raise ValueError("OpenCV cannot decode its 16-bit colours")
            return cv2.cvtColor(samples, cv2.COLOR_BGR2RGB)
        return samples_of(image, exif)


def samples_of(image: Image.Image, exif: str = "apply") -> np.ndarray:
    """(H, W, 3) RGB, or (H, W) grey of more than 8 bits. The image stays as it is."""
    image.load()  # which turns a TIFF, and drops its tag
    if exif == "apply" and image.getexif().get(_ORIENTATION, 1) != 1:
        image = ImageOps.exif_transpose(image)
    is_plain = image.mode == "RGB" or image.mode.startswith(("I", "F"))
    return np.array(image if is_plain else image.convert("RGBA").convert("RGB"))


def has_deep_colors(image: Image.Image) -> bool:
    """Whether an image that is not yet loaded has several bands of 16 bits."""
    return len(image.getbands()) > 1 and bool(re.search(r";16[BLN]", str(image.tile)))  # type: ignore[attr-defined]


def encoded(image: np.ndarray, suffix: str) -> bytes:
    """RGB or grey bytes, in the format of the suffix."""
    image_format, file = Image.registered_extensions()[suffix.lower()], io.BytesIO()
    Image.fromarray(image).save(file, image_format, quality=92, compress_level=3)
    return file.getvalue()


def write_image(path: Path, image: np.ndarray) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(encoded(image, path.suffix))

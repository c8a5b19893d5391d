"""Reading and writing images."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

import cv2
import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from mmkmax.compat.pillow import open_with_pillow
from mmkmax.errors import DoubtHandler, InputError, warn_once
from mmkmax.files.bands import EXTRA_BAND, Bands, checked_bands, select_bands
from mmkmax.files.depth import ValueRange, checked_range, to_bytes
from mmkmax.files.names import HEIF_SUFFIXES
from mmkmax.files.tiff import SIGNATURES, Tiff
from mmkmax.files.unsupported import is_refusal, why_unidentified
from mmkmax.files.writing import replacing

MAX_PIXELS = 160_000_000
_ORIENTATION = 274  # the EXIF tag
_MORE_PAGES = "only the first of its pages is read"


class Reading(NamedTuple):
    """The settings that say how a file becomes RGB bytes. A model keeps those of its dataset."""

    exif: str = "apply"  # turn the image as a viewer shows it, or "ignore" its orientation
    value_range: ValueRange | None = None  # the samples that become 0 and 255, beyond 8 bits
    bands: Bands | None = None  # those that become red, green and blue; by default the first

    @classmethod
    def of(cls, holder: Any) -> Self:
        """Take and check the settings of a dataset's config, a data sample or any other mapping."""
        return cls(*(holder.get(*field) for field in cls._field_defaults.items())).checked()

    def checked(self) -> Self:
        """The same settings with tuples for lists, or an error that names a wrong one."""
        exif, ends, bands = self
        if exif not in ("apply", "ignore"):
            raise InputError(f'`exif` is {exif!r}, not "apply" or "ignore"')
        ends = None if ends is None else checked_range(ends)
        return type(self)(exif, ends, None if bands is None else checked_bands(bands))

    def stored(self) -> dict[str, Any]:
        """The settings for a model's file. Without `bands`, older versions can open that too."""
        return {key: one for key, one in self._asdict().items() if one or key != "bands"}

    def read(
        self, path: str | Path, on_doubt: DoubtHandler = warn_once, data: bytes | None = None
    ) -> np.ndarray:
        """Read (H, W, 3) RGB bytes, as a masked array if some pixels are NaN or nodata.

        With `data`, the file's content, `path` only names it in messages.
        """
        with _opened(path, data, self.bands) as image:
            samples = _samples(image, path, data, self, on_doubt)
        rgb = to_bytes(samples, self.value_range, path, on_doubt)
        return ~rgb if isinstance(image, Tiff) and image.is_negative else rgb

    def convert(self, image: Image.Image) -> np.ndarray:
        """Make (H, W, 3) RGB bytes of a PIL image, as `read` does. The image stays as it is."""
        is_undecoded_tiff = image.format == "TIFF" and getattr(image, "tile", None)
        if is_undecoded_tiff and not image.tell() and (path := getattr(image, "filename", None)):
            return self.read(path)  # Pillow could scramble it
        samples = _samples_of(image, self.exif, self.bands, "a PIL image")
        return to_bytes(samples, self.value_range, "a PIL image")


def _open(file: IO[bytes], path: str | Path, bands: Bands | None) -> Image.Image | Tiff:
    """Open a file by its content, whatever its suffix: phones also give HEIF files `.jpg`."""
    if file.read(4) in SIGNATURES:
        file.seek(0)
        if not (tiff := Tiff(file, path, bands)).needs_pillow:
            return tiff
    with suppress(UnidentifiedImageError):
        return open_with_pillow(file)
    try:
        from pillow_heif import register_heif_opener

        register_heif_opener()
    except ImportError:
        if Path(path).suffix.lower() in HEIF_SUFFIXES:
            advice = 'needs the `heic` extra: pip install pillow-heif "pillow>=11.3"'
            raise InputError(f"{path}: this kind of image {advice}") from None
    with suppress(UnidentifiedImageError):
        return open_with_pillow(file)
    raise why_unidentified(file)


@contextmanager
def _opened(
    path: str | Path, data: bytes | None = None, bands: Bands | None = None
) -> Iterator[Image.Image | Tiff]:
    """Open an image without decoding it, and name the file in any fault while it is open.

    OpenCV is not used, since it fills a truncated JPEG with grey and carries on.
    """
    too_large = f"{path}: the image has more than the limit of {MAX_PIXELS:,} pixels"
    try:
        with Path(path).open("rb") if data is None else io.BytesIO(data) as file:
            with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
                image = _open(file, path, bands)
            if image.size[0] * image.size[1] > MAX_PIXELS:
                raise InputError(too_large)
            yield image
    except Image.DecompressionBombError:
        raise InputError(too_large) from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except InputError:
        raise
    except (OSError, SyntaxError, ValueError, EOFError, RuntimeError) as error:
        if is_refusal(error):
            raise InputError(f"{path}: this kind of image is unsupported ({error})") from None
        raise InputError(f"{path}: the image is truncated or unreadable ({error})") from None


@contextmanager
def open_image(path: str | Path, data: bytes | None = None) -> Iterator[Image.Image]:
    """Open a label image, with its values as they are stored. See also `image_size`.

    Args:
        data: The image's bytes, if they are already read or are only a part of that file.
    """
    with _opened(path, data) as image:
        yield image.mask() if isinstance(image, Tiff) else image


def image_size(path: str | Path) -> tuple[int, int]:
    """An image's height and width, without decoding it. Only a TIFF's orientation counts."""
    with _opened(path) as image:
        return image.size if isinstance(image, Tiff) else (image.height, image.width)


def is_deep(path: str | Path) -> bool:
    """Whether an image's samples are other than bytes, without decoding it."""
    with _opened(path) as image:
        if isinstance(image, Tiff):
            return image.is_deep
        return image.mode.startswith(("I", "F")) or has_deep_colors(image)


def read_image(
    path: str | Path,
    exif: str = "apply",
    value_range: ValueRange | None = None,
    on_doubt: DoubtHandler = warn_once,
    bands: Bands | None = None,
) -> np.ndarray:
    """Read an image as (H, W, 3) RGB bytes. `Reading` explains the settings."""
    return np.asarray(Reading(exif, value_range, bands).read(path, on_doubt))


def read_image_of(sample: Any) -> np.ndarray:
    """Read the image of a data sample as its dataset does."""
    return np.asarray(Reading.of(sample).read(sample.get("img_path")))


def read_samples(
    path: str | Path,
    exif: str = "apply",
    on_doubt: DoubtHandler = warn_once,
    data: bytes | None = None,
    bands: Bands | None = None,
) -> np.ndarray:
    """Read (H, W, 3) RGB or (H, W) grey at the file's own depth. `void_of` takes the result."""
    with _opened(path, data, bands) as image:
        return _samples(image, path, data, Reading(exif, None, bands), on_doubt)


def _samples(
    image: Image.Image | Tiff,
    path: str | Path,
    data: bytes | None,
    reading: Reading,
    on_doubt: DoubtHandler,
) -> np.ndarray:
    exif, _, bands = reading.checked()
    if isinstance(image, Tiff):
        if image.has_more_pages:
            on_doubt(path, _MORE_PAGES)
        return image.samples(on_doubt)
    if image.format != "MPO" and getattr(image, "is_animated", False):  # MPO adds a preview
        on_doubt(path, _MORE_PAGES)
    has_16_bits = has_deep_colors(image)
    if not bands and image.mode.endswith("A") and image.getchannel("A").getextrema()[0] != 255:
        on_doubt(path, EXTRA_BAND)
    if not has_16_bits:
        return _samples_of(image, exif, bands, path)
    # Pillow would keep each sample's high byte.
    flags = cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH
    if exif == "ignore":
        flags |= cv2.IMREAD_IGNORE_ORIENTATION
    image.load()  # it does notice a truncated file
    samples = cv2.imdecode(np.frombuffer(data or Path(path).read_bytes(), np.uint8), flags)
    if samples is None:
        raise NotImplementedError(f"a {image.format} file with 16-bit colours")
    if bands and max(bands) == len(image.getbands()) == 4:
        raise NotImplementedError(f"the fourth band of a {image.format} file of 16 bits")
    return select_bands(samples[..., ::-1], bands or (1, 2, 3), path)


def _samples_of(image: Image.Image, exif: str, bands: Bands | None, name: object) -> np.ndarray:
    """A PIL image as (H, W, 3) RGB, or as (H, W) grey of more than 8 bits. It stays as it is."""
    image.load()  # which turns a TIFF, and drops its tag
    if exif == "apply" and image.getexif().get(_ORIENTATION, 1) != 1:
        image = ImageOps.exif_transpose(image)
    as_stored = ("RGB", "RGBA", "L", "LA") if bands else ("RGB",)
    is_plain = image.mode in as_stored or image.mode.startswith(("I", "F"))
    samples = np.array(image if is_plain else image.convert("RGBA").convert("RGB"))
    return select_bands(samples, bands, name) if bands else samples


def has_deep_colors(image: Image.Image) -> bool:
    """Whether an image that is not yet loaded has several bands of 16 bits."""
    tiles = str(getattr(image, "tile", ""))
    return len(image.getbands()) > 1 and bool(re.search(r";16[BLN]", tiles))


def encoded(image: np.ndarray, suffix: str) -> bytes:
    """Encode an RGB or grey image as the bytes of a file with this suffix."""
    image_format, file = Image.registered_extensions()[suffix.lower()], io.BytesIO()
    Image.fromarray(image).save(file, image_format, quality=92, compress_level=3)
    return file.getvalue()


def write_image(path: Path, image: np.ndarray) -> None:
    """Write RGB or grey bytes in the suffix's format, replacing any earlier file in one step."""
    with replacing(path) as temporary:
        temporary.write_bytes(encoded(image, path.suffix))

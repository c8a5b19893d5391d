"""Reading TIFF files with tifffile. Pillow refuses or scrambles many that GDAL writes."""

import copy
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import IO, Any

import numpy as np
import tifffile
from PIL import Image
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from mmkmax.errors import DoubtHandler, InputError
from mmkmax.files.bands import EXTRA_BAND, Bands, select_bands
from mmkmax.files.depth import masked

SIGNATURES = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"  # the last two are BigTIFF's

_GREYS = PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK
_COLORS = PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE, PHOTOMETRIC.SEPARATED
_ALPHAS = EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA
_JPEGS = COMPRESSION.JPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG
_NARROWEST = 32  # pages of a stack; narrower ones are taken for rows of an image with bands
_DAMAGE = re.compile(r"invalid (value|page) offset|invalid offset to page|corrupted")

_complaints: ContextVar[list[str]] = ContextVar("complaints")


def _collect_complaint(record: logging.LogRecord) -> bool:
    """tifffile logs damage and carries on. While we read a file, its log comes to us instead."""
    if (complaints := _complaints.get(None)) is not None:
        complaints.append(record.getMessage())
    return complaints is None


logging.getLogger("tifffile").addFilter(_collect_complaint)


@contextmanager
def _strictly() -> Iterator[None]:
    """Turn whatever tifffile raises or logs about a damaged file into a `ValueError`."""
    complaints: list[str] = []
    token = _complaints.set(complaints)
    try:
        yield
    except (InputError, NotImplementedError, MemoryError):
        raise
    except Exception as error:  # damage can break its parser in any way
        raise ValueError(str(error) or type(error).__name__) from None
    finally:
        _complaints.reset(token)
    if any(map(_DAMAGE.search, complaints)):
        raise ValueError("a part of its directory is missing")


class Tiff:
    """The first image of a TIFF file, with all its bands. Opening one decodes no pixels.

    A damaged file raises `ValueError`, and an unsupported one `NotImplementedError`.

    Args:
        name: For messages.
        bands: Those to read. With them, the pages of a stack of no stated kind count as bands.
    """

    def __init__(self, file: IO[bytes], name: object, bands: Bands | None = None) -> None:
        self._name, self._bands = name, bands
        with _strictly():
            # These options keep it from opening other files that the metadata names.
            self._file = tifffile.TiffFile(
                file, name="image", _multifile=False, is_mmstack=False, is_ndtiff=False
            )
            if not self._file.pages:
                raise ValueError("it has no directory")
            self._page: Any = self._file.pages.first
            self._pages, self._is_row_a_page = self._find_bands()
            others = [page.aspage() for page in self._file.pages[1 : len(self._pages) + 32]]
            self._valid = [one for one in others if one.is_mask and not one.is_reduced][:1]
            images = 1 + sum(not (one.is_mask or one.is_reduced) for one in others)
            is_partial = self._file.series[0].size > len(self._pages) * self._page.size
            self.has_more_pages = (
                images > len(self._pages) or is_partial or self._page.imagedepth > 1
            )
            self._check_length([*self._pages, *self._valid, self._file.pages[-1]])
            self._orientation = int(self._page.tags.valueof("Orientation", 1))
            self._nodata = self._page.tags.valueof("GDAL_NODATA")
            size = int(self._page.imagelength), int(self._page.imagewidth)
            self._count = len(self._pages) * int(self._page.samplesperpixel)
        if self._is_row_a_page:
            size, self._count = (len(self._pages), size[0]), size[1]
        self.size = size[::-1] if self._orientation in (5, 6, 7, 8) else size  # height and width
        self._is_palette = self._page.photometric == PHOTOMETRIC.PALETTE and len(self._pages) == 1
        self.is_deep = self._page.dtype not in (np.uint8, bool) and not self._is_palette
        self.is_negative = self._page.photometric == PHOTOMETRIC.MINISWHITE

    def _find_bands(self) -> tuple[list[Any], bool]:
        """The pages that hold the first image, and whether each is a row of it, not a band."""
        series = self._file.series[0]
        axes, shape = series.get_axes(False), series.get_shape(False)
        is_narrow = series.shape[-1] < min(*series.shape[:2], _NARROWEST)
        if series.kind == "shaped" and series.axes == "QYX" and is_narrow:
            return list(series), True  # how tifffile itself saves an (H, W, C) array, unless told
        outer = axes[: axes.find("Y")].replace("S", "")
        is_plain_stack = series.axes in ("QYX", "IYX")
        wanted = series.axes[0] if self._bands and is_plain_stack else "C"
        if wanted not in outer or self._page.samplesperpixel > 1:
            return [self._page], False
        numbers = np.arange(np.prod(shape[: len(outer)])).reshape(shape[: len(outer)])
        numbers = np.moveaxis(numbers, outer.index(wanted), 0)
        numbers = numbers.reshape(len(numbers), -1)[:, 0].tolist()
        if series.is_truncated:  # only the first page has a directory, as in ImageJ's largest files
            return [self._following_page(number) for number in numbers], False
        pages = [series[number] for number in numbers]
        return [self._page] if None in pages else pages, False  # the others are in other files

    def _following_page(self, number: int) -> Any:
        start, length = self._page.dataoffsets[0], self._page.nbytes
        places: Any = dict(dataoffsets=(start + number * length,), databytecounts=(length,))
        return tifffile.TiffFrame(self._file, number, keyframe=self._page, **places)

    def _check_length(self, pages: list[Any]) -> None:
        for page in pages:
            if page.is_contiguous:  # then its stated lengths are not used, and are often wrong
                end = page.dataoffsets[0] + page.nbytes
            elif len(page.dataoffsets) < np.prod(page.keyframe.chunked):
                raise ValueError("some of its strips or tiles are missing")
            else:
                end = max(map(sum, zip(page.dataoffsets, page.databytecounts)))
            if end > self._file.filehandle.size:
                raise ValueError("the file ends before its pixels do")

    @property
    def needs_pillow(self) -> bool:
        """Whether it has one of the few old encodings that Pillow decodes and tifffile does not."""
        page = self._page
        if page.compression in (COMPRESSION.OJPEG, COMPRESSION.THUNDERSCAN):
            return True
        is_plain = page.bitspersample == 8 and page.shaped[-1] == 3
        is_raw_ycbcr = page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEGS
        return is_plain and (is_raw_ycbcr or page.photometric == PHOTOMETRIC.CIELAB)

    def _check_supported(self) -> None:
        page = self._page
        is_ycbcr_jpeg = page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEGS
        is_converted = is_ycbcr_jpeg and page.shaped[-1] == 3  # to RGB, by the decoder
        if page.photometric not in (*_GREYS, *_COLORS) and not is_converted:
            raise NotImplementedError(f"a TIFF with the colour space {_named(page.photometric)}")
        if page.photometric == PHOTOMETRIC.SEPARATED and self._count - len(page.extrasamples) != 4:
            raise NotImplementedError("a TIFF with other inks than CMYK")
        if page.dtype is None or page.dtype.kind == "c" or isinstance(page.bitspersample, tuple):
            kind = f"{page.bitspersample} bits in the format {_named(page.sampleformat)}"
            raise NotImplementedError(f"a TIFF with samples of {kind}")
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            raise NotImplementedError(f"a TIFF with the compression {_named(page.compression)}")
        if page.predictor not in tifffile.TIFF.UNPREDICTORS:
            raise NotImplementedError(f"a TIFF with the predictor {page.predictor}")

    def _decoded(self, pages: list[Any]) -> np.ndarray:
        """The stored samples of those pages as (H, W, C), turned as a viewer shows them."""
        with _strictly():
            self._check_supported()
            # Each is (separate bands, depth, H, W, interleaved bands).
            planes = [_mended(page).asarray(squeeze=False, maxworkers=1)[:, 0] for page in pages]
        samples = planes[0] if len(planes) == 1 else np.concatenate(planes)
        if self._is_row_a_page:
            return samples[..., 0]
        samples = samples[0] if len(samples) == 1 else np.moveaxis(samples[..., 0], 0, 2)
        if self._orientation in (5, 6, 7, 8):
            samples = samples.swapaxes(0, 1)
        if self._orientation in (2, 3, 6, 7):
            samples = samples[:, ::-1]
        return samples[::-1] if self._orientation in (3, 4, 7, 8) else samples

    def _void(self, samples: np.ndarray, nodata: float | None) -> np.ndarray:
        """Which pixels have no data, by GDAL's nodata value or by its mask."""
        void = np.zeros(samples.shape[:2], bool)
        if nodata is not None:
            with np.errstate(over="ignore"):  # the text may be rounded beyond the type's range
                is_nodata = samples == nodata
            # Black or white in one band alone is only a colour.
            may_be_real = samples.dtype.kind == "u" or nodata == 0
            void = is_nodata.all(2) if may_be_real else is_nodata.any(2)
        return void | (self._decoded(self._valid)[..., 0] == 0) if self._valid else void

    def _nodata_value(self) -> float | None:
        try:
            return float(str(self._nodata).replace(",", "."))
        except ValueError:
            return None

    def _palette(self) -> np.ndarray:
        colors = self._page.colormap
        if np.shape(colors) != (3, 2**self._page.bitspersample):
            raise ValueError("its palette does not fit its samples")
        is_bytes = colors.max() < 256  # against the standard, as some old programs write it
        return (colors if is_bytes else colors >> 8).T.astype(np.uint8)

    def _as_colors(self, samples: np.ndarray) -> np.ndarray:
        """Make RGB of a palette's indices or of CMYK, and bytes of fewer bits."""
        bits = self._page.bitspersample
        if self._is_palette:
            return self._palette()[samples[..., 0].astype(np.intp)]
        if bits < 8:
            samples = (samples * np.float32(255 / (2**bits - 1))).round().astype(np.uint8)
        if self._page.photometric == PHOTOMETRIC.SEPARATED:
            top = 1 if samples.dtype.kind == "f" else 2 ** max(bits, 8) - 1
            light = top - samples[..., :4].astype(np.float32)
            rgb = light[..., :3] * light[..., 3:] / top
            return (rgb if top == 1 else rgb.round()).astype(samples.dtype)
        return samples

    def samples(self, on_doubt: DoubtHandler) -> np.ndarray:
        """Decode an image as (H, W, 3) or (H, W), masked if some of its pixels have no data."""
        stored = self._decoded(self._pages)
        colors = self._as_colors(stored)
        if self._bands:
            chosen = select_bands(colors, self._bands, self._name)
        else:
            chosen = self._first_bands(stored, colors, on_doubt)
        is_converted = self._page.bitspersample < 8 or colors.shape != stored.shape
        void = self._void(stored if is_converted else chosen, self._nodata_value())
        chosen = masked(np.ascontiguousarray(chosen), void)
        return chosen if chosen.shape[2] == 3 else chosen[..., 0]

    def _first_bands(
        self, stored: np.ndarray, colors: np.ndarray, on_doubt: DoubtHandler
    ) -> np.ndarray:
        """Take three bands, or else one, and say so if that loses any."""
        page, chosen = self._page, colors[..., : 3 if colors.shape[2] >= 3 else 1]
        if page.photometric == PHOTOMETRIC.SEPARATED:
            dropped = self._count - 4
        else:
            dropped = self._count - (1 if self._is_palette else chosen.shape[2])
        has_alpha = dropped == 1 and any(kind in _ALPHAS for kind in page.extrasamples)
        top = 1 if stored.dtype.kind == "f" else 2**page.bitspersample - 1
        if not dropped or (has_alpha and (stored[..., -1] == top).all()):
            return chosen
        if has_alpha or (dropped == 1 and page.photometric in _COLORS and len(self._pages) == 1):
            on_doubt(self._name, EXTRA_BAND)
        else:
            read = "three are" if chosen.shape[2] == 3 else "is"
            advice = "choose with `--bands R G B`, for `import-dataset` or `new-config`"
            on_doubt(self._name, f"of its {self._count} bands only the first {read} read; {advice}")
        if page.extrasamples[:1] == (EXTRASAMPLE.ASSOCALPHA,) and page.bitspersample == 8:
            alpha = stored[..., -dropped, None].astype(np.int32)  # by which they were multiplied
            undone = chosen * np.int32(255) // np.maximum(alpha, 1) * (alpha > 0)
            return undone.clip(0, 255).astype(np.uint8)
        return chosen

    def mask(self) -> Image.Image:
        """Decode a label image. Its `info` has `void` if some of its pixels have no data."""
        page, values = (
            self._page,
            self._decoded(self._pages if self._is_row_a_page else [self._page]),
        )
        # GDAL's tools mark a mask's background so, and 0 has a meaning in every kind of mask.
        void = self._void(values, self._nodata_value() or None)
        if values.dtype.kind == "f":
            void = void | ~np.isfinite(values).all(2)
            values = np.where(void[..., None], -1, values)
        # These two programs may mark 0 as white only to show it so.
        is_for_show = re.search("tifffile|ImageJ", f"{page.software} {page.description}")
        if self.is_negative and page.bitspersample in (1, 8) and not is_for_show:
            values = ~values
        if page.photometric == PHOTOMETRIC.SEPARATED:
            values = self._as_colors(values)
        image = Image.fromarray(self._for_pillow(values))
        if self._is_palette and page.bitspersample <= 8:
            image = image.convert("L") if values.dtype != bool else image.point(bool, "L")
            image.putpalette(self._palette().tobytes())
        image.format = "TIFF"
        image.is_animated = self.has_more_pages or len(self._pages) > 1  # type: ignore[attr-defined]
        if void.any():
            image.info["void"] = void
        return image

    def _for_pillow(self, values: np.ndarray) -> np.ndarray:
        """A mask's values, in a shape and a type that one of Pillow's modes has."""
        count, has_alpha = values.shape[2], any(one in _ALPHAS for one in self._page.extrasamples)
        if values.dtype == np.uint8 and (count == 3 or (count in (2, 4) and has_alpha)):
            return values
        if values.dtype == np.uint8 and count > 3 and self._page.photometric == PHOTOMETRIC.RGB:
            return values[..., :3]
        if (values[..., 1 : count - has_alpha] != values[..., :1]).any():
            raise InputError(
                f"{self._name}: a mask must have one band, or be RGB with 8 bits a channel, "
                f"but this has {count} bands of {self._page.bitspersample} bits"
            )
        values = values[..., 0]
        if values.dtype in (bool, np.uint8, np.uint16):
            return values
        if values.dtype.kind == "f" and (values % 1).any():
            return values.astype(np.float32)
        if not -(2**31) <= int(values.min()) <= int(values.max()) < 2**31:
            raise NotImplementedError("a mask with values beyond those of signed 32-bit integers")
        return values.astype(np.int32)


def _mended(page: Any) -> Any:
    """Mark a page of JPEG bands so that tifffile decodes them as they are, as libtiff does.

    It would take three grey bands for YCbCr, and fail on separate planes of colours.
    """
    if page.is_frame or page.compression not in _JPEGS or page.samplesperpixel < 3:
        return page
    page = copy.copy(page)
    if page.shaped[-1] == 1:
        page.photometric = PHOTOMETRIC.MINISBLACK
    elif page.shaped[-1] == 3 and page.photometric in _GREYS:
        page.photometric, page.extrasamples = PHOTOMETRIC.RGB, ()
    return page


def _named(code: Any) -> str:
    return getattr(code, "name", str(code))

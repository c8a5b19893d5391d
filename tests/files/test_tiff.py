"""TIFF files as GDAL, tifffile and Pillow write them."""

import io
from pathlib import Path

import cv2
import imagecodecs
import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image, ImageOps

from mmkmax.errors import InputError
from mmkmax.files.depth import fitting_range, void_of
from mmkmax.files.images import Reading, image_size, is_deep, read_image, read_samples
from mmkmax.files.masks import read_segments, read_semantic
from tests.support import real_data
from tests.tiffs import write_with_gdal

ROWS, COLUMNS = np.mgrid[:50, :70]
RGB = np.dstack([3 * COLUMNS + 10, 4 * ROWS + 20, 2 * (ROWS + COLUMNS)]).astype(np.uint8)
DEEP, RANGE = RGB * np.uint16(8), (0, 2040)
RED, PLANES = RGB[..., :1], np.moveaxis(DEEP, 2, 0)
GREY, CORNER = RGB[..., [0, 0, 0]], (ROWS < 9) & (COLUMNS < 20)
LABELS = (COLUMNS // 25).astype(np.uint8)
PALETTE = np.random.default_rng(0).integers(0, 256, (256, 3), np.uint8)
TILED = dict(tiled=True, blockxsize=32, blockysize=16)


def read(path="a.tif", bands=None):
    doubts = []
    image = read_image(path, "apply", RANGE, lambda _, doubt: doubts.append(doubt), bands)
    assert bands or image_size(path) == image.shape[:2]
    return image, " ".join(doubts)


def assert_reads(expected, doubt="", bands=None):
    image, doubts = read(bands=bands)
    np.testing.assert_array_equal(image, expected)
    assert doubt in doubts if doubt else not doubts


def test_the_files_that_gdal_wrote_give_their_truth():
    folder = real_data("data/awkward/gdal_tiffs")
    truth, paths = np.load(folder / "truth.npy"), sorted(folder.glob("*.tif"))
    assert len(paths) == 23
    for path in paths:
        image = Reading(value_range=RANGE).read(path)
        assert np.ma.count_masked(image) == (3 * 16 if "nan" in path.name else 0)
        assert (image == (truth[..., :1] if "grey" in path.name else truth)).all(), path
    folder = real_data("data/awkward/planar_16_bit")
    images = [read(path)[0] for path in sorted(folder.glob("images/*"))]
    np.testing.assert_array_equal(images, np.load(folder / "truth.npy"))


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "u4", "i4", "f4", "f8"])
def test_every_layout_gives_the_same_values_and_is_refused_if_cut(dtype):
    samples = (RGB if dtype == "u1" else DEEP).astype(dtype)
    for options in [
        dict(),
        dict(interleave="band", photometric="rgb", endianness="big"),
        dict(compress="lzw", predictor=2, interleave="band"),
        dict(compress="deflate", predictor=3 if "f" in dtype else 2, endianness="big", **TILED),
        dict(compress="zstd", bigtiff="yes", interleave="band", **TILED),
        *(dict(compress=name) for name in ("packbits", "lzma", "lerc")),
        dict(driver="COG", blocksize=16),
    ]:
        write_with_gdal("a.tif", samples, **options)
        assert_reads(RGB)
        assert is_deep("a.tif") == (dtype != "u1")
        data = Path("a.tif").read_bytes()
        for length in (6, 100, len(data) // 2, len(data) - 9):
            with pytest.raises(InputError, match=r"a\.tif: the image is truncated"):
                read_samples("a.tif", data=data[:length])


@pytest.mark.parametrize(
    ("samples", "options", "expected"),
    [
        (DEEP, dict(nbits=12), RGB),
        (DEEP.astype("f4"), dict(nbits=16), RGB),
        (RED // 16, dict(nbits=4), GREY // 16 * 17),
        (RED // 128, dict(nbits=1, compress="ccittfax4"), GREY // 128 * 255),
        (255 - RED, dict(photometric="miniswhite"), GREY),
        (2040 - DEEP[..., 0], dict(photometric="miniswhite"), GREY),
        (np.dstack([255 - RGB, 0 * RED]), dict(photometric="cmyk", interleave="band"), RGB),
        (np.dstack([RGB, 0 * RED + 255]), dict(compress="webp", webp_lossless=True), RGB),
        (RED, dict(palette=PALETTE), PALETTE[RED[..., 0]]),
        (RED.astype("u2"), dict(palette=PALETTE), PALETTE[RED[..., 0]]),
        (DEEP, dict(overviews=[2, 4]), RGB),
    ],
)
def test_kinds_of_samples(samples, options, expected):
    write_with_gdal("a.tif", samples, **options)
    assert_reads(expected)


@pytest.mark.parametrize(
    "options", [dict(), dict(photometric="minisblack"), dict(interleave="band")]
)
def test_jpeg_is_decoded_as_gdal_decodes_it(options):
    write_with_gdal("a.tif", RGB, compress="jpeg", **options)
    with rasterio.open("a.tif") as file:
        assert_reads(np.moveaxis(file.read(), 0, 2))


def test_ycbcr_jpeg_is_decoded_as_pillow_decodes_it():
    """GDAL's own JPEG library enlarges the chroma in another way."""
    write_with_gdal("a.tif", RGB, compress="jpeg", photometric="ycbcr", **TILED)
    with Image.open("a.tif") as image:
        assert_reads(image)


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGBA", "CMYK", "YCbCr", "LAB", "RGBa"])
def test_what_pillow_reads_gives_its_bytes(mode):
    four = np.dstack([RGB // 2, RED // 2 + 100])
    if mode == "RGBa":
        tifffile.imwrite("a.tif", four, extrasamples=["assocalpha"])
    else:
        image = Image.fromarray(four, mode) if mode == "CMYK" else Image.fromarray(RGB)
        image.convert(mode).save("a.tif", compression="tiff_lzw")
    with Image.open("a.tif") as image:
        np.testing.assert_array_equal(read()[0], image.convert("RGBA").convert("RGB"))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_orientation_turns_it_as_pillow_turns_a_photograph(orientation):
    tifffile.imwrite("a.tif", DEEP, extratags=[(274, "H", 1, orientation)])
    photograph = Image.fromarray(RGB)
    photograph.getexif()[274] = orientation
    assert_reads(ImageOps.exif_transpose(photograph))


@pytest.mark.parametrize("options", [dict(ome=True), dict(imagej=True), dict(truncate=True)])
def test_a_microscopes_channels_are_bands(options):
    options = dict(options, photometric="minisblack")
    tifffile.imwrite("a.tif", PLANES, metadata=dict(axes="CYX"), **options)
    assert_reads(RGB)
    assert_reads(RGB[..., [2, 2, 0]], bands=(3, 3, 1))
    with pytest.raises(InputError, match="truncated"):
        read_samples("a.tif", data=Path("a.tif").read_bytes()[: PLANES.nbytes // 2])
    tifffile.imwrite("a.tif", np.stack([PLANES, 0 * PLANES]), metadata=dict(axes="ZCYX"), **options)
    assert_reads(RGB, "only the first of its pages")
    tifffile.imwrite("a.tif", PLANES, metadata=dict(axes="ZYX"), **options)
    assert_reads(GREY, "only the first of its pages")


def test_more_bands_are_chosen_or_else_warned_of():
    five = np.dstack([DEEP, DEEP[..., :2] // 2])
    for write in (write_with_gdal, tifffile.imwrite):  # the second makes a page of each row
        write("a.tif", five)
        assert_reads(RGB, "of its 5 bands only the first three are read; choose with `--bands")
        np.testing.assert_array_equal(read_samples("a.tif", bands=(5, 3, 1)), five[..., [4, 2, 0]])
        with pytest.raises(InputError, match=r"a\.tif: it has 5 band.*asks for band 6"):
            read(bands=(1, 2, 6))
    write_with_gdal("a.tif", DEEP[..., :2])
    assert_reads(GREY, "of its 2 bands only the first is read")
    tifffile.imwrite("a.tif", PLANES, photometric="minisblack")
    assert_reads(RGB[..., ::-1], bands=(3, 2, 1))


def test_bands_apply_to_any_format():
    Image.fromarray(np.dstack([RGB, 255 - RED])).save("a.png")
    image, doubts = read("a.png", (4, 2, 1))
    assert (image == np.dstack([255 - RED, RGB[..., 1], RED])).all() and not doubts
    cv2.imwrite("a.png", DEEP)
    np.testing.assert_array_equal(read("a.png", (3, 2, 1))[0], RGB)
    Image.fromarray(RGB).save("a.jpg")
    with pytest.raises(InputError, match=r"a\.jpg: it has 3 band"):
        read("a.jpg", (4, 2, 1))
    for wrong in ((0, 1, 2), (1, 2), "123", (1.5, 2, 3), 3):
        with pytest.raises(InputError, match="not three whole numbers"):
            read("a.jpg", wrong)


@pytest.mark.parametrize(
    ("dtype", "value", "nodata"),
    [
        ("f4", np.nan, None),
        ("f4", np.inf, np.nan),
        ("f4", -3.4028234663852886e38, -3.4028234663852886e38),
        ("f4", -9999.9, -9999.9),
        ("i2", -9999, -9999),
        ("u2", 65535, 65535),
    ],
)
def test_pixels_with_no_data_are_void_and_spoil_no_range(dtype, value, nodata):
    samples = DEEP.astype(dtype)
    samples[CORNER] = value
    write_with_gdal("a.tif", samples, nodata=nodata)
    assert_reads(RGB * ~CORNER[..., None])
    own = Reading(value_range="own").read("a.tif")
    np.testing.assert_array_equal(void_of(own), CORNER)
    assert (own.min(), own.max()) == (0, 255)
    assert fitting_range([read_samples("a.tif")]) == fitting_range([DEEP[~CORNER]])
    write_with_gdal("a.tif", samples[:5, :5], nodata=nodata)
    assert void_of(Reading(value_range="own").read("a.tif")).all()
    assert fitting_range([read_samples("a.tif")]) is None


def test_void_in_bytes_is_what_gdal_masks():
    samples = RGB * ~CORNER[..., None]
    samples[-1, :, 0] = 0  # in one band, it is only a colour
    for options in (dict(nodata=0), dict(valid=~CORNER, overviews=[2])):
        write_with_gdal("a.tif", samples, **options)
        assert_reads(samples)
        with rasterio.open("a.tif") as file:
            np.testing.assert_array_equal(void_of(read_samples("a.tif")), file.dataset_mask() == 0)


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u1", dict(nbits=2)),
        ("u1", dict(palette=PALETTE)),
        ("u2", dict(compress="zstd", bigtiff="yes", **TILED)),
        ("u2", dict(endianness="big")),
        ("i8", dict(compress="lzw", predictor=2)),
        ("f8", dict()),
        ("u1", dict(nodata=0)),  # the background, as `gdal_rasterize` is often told
        ("u1", dict(nodata=200)),
        ("i2", dict(nodata=-9999)),
        ("f4", dict(nodata=np.nan)),
    ],
)
def test_masks_keep_their_values(dtype, options):
    values, void = LABELS.astype(dtype), CORNER & bool(options.get("nodata"))
    values[void] = options.get("nodata", 0)
    write_with_gdal("a.tif", values, **options)
    np.testing.assert_array_equal(read_semantic("a.tif", 3), np.where(void, -1, LABELS.astype(int)))
    np.testing.assert_array_equal(read_segments("a.tif", [1, 2], [0, 0], [0, 0]).ids, LABELS)


def test_masks_of_one_bit_and_of_several_bands():
    tifffile.imwrite("a.tif", CORNER)  # which marks 0 as white
    np.testing.assert_array_equal(read_semantic("a.tif", 2), CORNER)
    write_with_gdal("a.tif", np.dstack([LABELS] * 3).astype("u2"))
    np.testing.assert_array_equal(read_semantic("a.tif", 3), LABELS)
    write_with_gdal("a.tif", np.dstack([label == LABELS for label in range(5)]).astype("u1"))
    with pytest.raises(InputError, match=r"a\.tif: a mask must have one band.* has 5 bands"):
        read_semantic("a.tif", 3)


def tiff_bytes(samples, compression_tag=None, **options):
    tifffile.imwrite(file := io.BytesIO(), samples, **options)
    if compression_tag:
        file.seek(0)
        tifffile.TiffFile(file).pages[0].tags["Compression"].overwrite(compression_tag)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: tiff_bytes(RED.astype(complex)[..., 0]), "COMPLEX"),
        (lambda: tiff_bytes(DEEP, photometric="cielab"), "CIELAB"),
        (lambda: tiff_bytes(RGB, 34661), "JBIG"),
        (lambda: imagecodecs.jpegxl_encode(RGB), "JPEG XL"),
        (lambda: imagecodecs.jpeg8_encode(DEEP, bitspersample=12), "12-bit"),
        (lambda: imagecodecs.jpeg2k_encode(np.dstack([RGB, RGB]), codecformat="j2k"), "mode"),
        (lambda: cv2.imencode(".hdr", RGB.astype("f4"))[1].tobytes(), "Radiance"),
    ],
)
def test_a_whole_file_that_we_cannot_read_is_unsupported_and_not_damaged(content, cause):
    Path("a.tif").write_bytes(content())
    with pytest.raises(InputError, match=rf"a\.tif: this kind of image is unsupported .*{cause}"):
        read()


def test_a_directory_at_the_end_of_a_cut_file_is_missed():
    Image.fromarray(RGB).convert("P").save("a.tif", compression="tiff_lzw")
    with pytest.raises(InputError, match="truncated"):
        read_samples("a.tif", data=Path("a.tif").read_bytes()[:-2])

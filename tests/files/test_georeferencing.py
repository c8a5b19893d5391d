import sys

import numpy as np
import pytest
from PIL import Image

from mmkmax.errors import InputError
from mmkmax.files.georeferencing import is_georeferenced, read_georeference
from mmkmax.files.images import read_image

rasterio = pytest.importorskip("rasterio")
pytestmark = pytest.mark.filterwarnings("ignore:Dataset has no geotransform")

NORTH_UP = rasterio.Affine(0.5, 0, 500_000, 0, -0.5, 4_000_000)
WORLD_FILE = "0.5\n0\n0\n-0.5\n500000.25\n3999999.75\n"  # it places the first pixel's centre


def written_by_gdal(path, **place):
    with rasterio.open(path, "w", width=6, height=4, count=1, dtype="uint8", **place) as file:
        file.write(np.zeros((1, 4, 6), np.uint8))
    return path


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jp2", "zip! b.tif"])
@pytest.mark.parametrize("transform", [NORTH_UP, rasterio.Affine(0.4, 0.3, 9, 0.3, -0.4, 7)])
def test_what_gdal_placed_is_read(tmp_path, name, transform):
    path = written_by_gdal(tmp_path / name, transform=transform, crs="EPSG:32633")
    place = read_georeference(path)
    assert place.crs.to_epsg() == 32633
    np.testing.assert_allclose(place.transform.ravel(), tuple(transform))
    pixels = np.array([[0, 0], [6, 4.5]])
    np.testing.assert_allclose(place.to_pixels(place.to_map(pixels)), pixels, atol=1e-6)


@pytest.mark.parametrize("names", ["a.png a.pgw", "a.jpg a.JGW", "a.tif a.tifw", "a.bmp a.wld"])
def test_a_world_file_places_an_image(tmp_path, names):
    image, world = (tmp_path / name for name in names.split())
    Image.new("RGB", (6, 4)).save(image)
    assert read_georeference(image) is None
    world.write_text(WORLD_FILE)
    transform, crs, _ = read_georeference(image)
    assert tuple(transform.flat) == tuple(NORTH_UP) and crs is None
    image.with_suffix(".prj").write_text(rasterio.CRS.from_epsg(32633).to_wkt(version="WKT1_ESRI"))
    assert read_georeference(image).crs.to_epsg() == 32633
    world.write_text("words")
    with pytest.raises(InputError, match="no usable transform"):
        read_georeference(image)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_turned_image_keeps_its_place(tmp_path, suffix, orientation):
    image, exif = Image.new("L", (6, 4)), Image.Exif()
    image.putpixel((1, 0), 255)
    exif[274] = orientation
    image.save(path := tmp_path / f"a{suffix}", exif=exif, compression="tiff_lzw")
    path.with_suffix(".wld").write_text(WORLD_FILE)
    for setting in ("apply", "ignore"):
        place, pixels = read_georeference(path, setting), read_image(path, setting)[..., 0]
        centre = np.argwhere(pixels)[:, ::-1] + 0.5
        assert place.to_map(centre).tolist() == [[500_000.75, 3_999_999.75]]
        assert place.size == pixels.shape


def test_control_points_are_refused(tmp_path):
    points = [rasterio.control.GroundControlPoint(*[n % 2, n // 2] * 2) for n in range(4)]
    with pytest.raises(InputError, match="gdalwarp"):
        read_georeference(written_by_gdal(tmp_path / "a.tif", gcps=points, crs="EPSG:4326"))


def test_only_the_place_itself_needs_rasterio(tmp_path, monkeypatch):
    placed = written_by_gdal(tmp_path / "a.tif", transform=NORTH_UP)
    plain = written_by_gdal(tmp_path / "b.tif")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert is_georeferenced(placed) and read_georeference(plain) is None
    with pytest.raises(InputError, match=r"a\.tif: .*`geo` extra"):
        read_georeference(placed)

"""`--write geojson`, as GDAL reads it."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from mmkmax.files.masks import packed_colors
from mmkmax.inference.writers.outlines import signed_area
from tests.inference.test_file_predictor import NAMES, imported, objects, predict, scene
from tests.support import load_json, run

rasterio = pytest.importorskip("rasterio")
rasterize = pytest.importorskip("rasterio.features").rasterize

PLACES = dict(
    utm=("EPSG:32616", (0.5, 0, 733601, 0, -0.5, 3725139)),
    degrees=("EPSG:4326", (2.7e-6, 0, -115.23, 0, -2.7e-6, 36.14)),
    rotated=("EPSG:3857", (0.3, 0.1, 1e6, 0.1, 0.3, 6e6)),
    without_code=("+proj=laea +lat_0=12 +lon_0=34 +ellps=GRS80", (10, 0, 5e4, 0, -10, 7e4)),
)


def geotiff(crs, transform, picture="a.png"):
    scene("a.png"), Path("in").mkdir()
    image = Image.open(picture)
    place = dict(crs=crs, transform=rasterio.Affine(*transform))
    with rasterio.open("in/a.tif", "w", "GTiff", *image.size, 3, dtype="uint8", **place) as file:
        file.write(np.array(image).transpose(2, 0, 1))


def assert_fills_the_mask(features, transform=(1, 0, 0, 0, 1, 0)):
    mask = packed_colors(Image.open("out/predictions/a.png"))
    shapes = [(one["geometry"], one["properties"]["segment_id"]) for one in features]
    # Each is added, so that a hole that was filled would show.
    options = dict(transform=rasterio.Affine(*transform), merge_alg=rasterio.enums.MergeAlg.add)
    np.testing.assert_array_equal(rasterize(shapes, mask.shape, **options), mask)


@pytest.mark.parametrize(("crs", "transform"), PLACES.values(), ids=PLACES)
def test_it_lands_where_the_image_does_and_imports_again(crs, transform, logged):
    geotiff(crs, transform)
    predict(write=["geojson"], pictures=False)
    document = load_json("out/geojson/a.geojson")
    expected = "OGC:CRS84" if crs == "EPSG:4326" else crs
    assert rasterio.CRS.from_user_input(document["crs"]["properties"]["name"]) == (
        rasterio.CRS.from_user_input(expected)
    )
    assert_fills_the_mask(document["features"], transform)
    outside, hole = map(np.array, document["features"][2]["geometry"]["coordinates"])
    assert signed_area(outside) > 0 > signed_area(hole)
    assert imported("geojson", "in") == objects("out/predictions")
    assert "in pixels" not in logged()


@pytest.mark.parametrize("head", ["kmeans", "seeded", "semantic"])
def test_each_head_writes_it_in_tiles(trained, head):
    config, checkpoint, val = trained(head)
    geotiff(*PLACES["utm"], val.images / "0000.png")
    flags = "--out-dir", "out", "--write", "geojson", "--no-pictures", "--cfg-options", "zoom=1.3"
    assert run("predict", config, checkpoint, "in", *flags) == 0
    assert_fills_the_mask(load_json("out/geojson/a.geojson")["features"], PLACES["utm"][1])


def test_a_plain_image_gets_pixels_and_qupaths_properties():
    scene("in/a.png"), predict(write=["geojson"], pictures=False)
    document = load_json("out/geojson/a.geojson")
    assert "crs" not in document
    assert_fills_the_mask(document["features"])
    properties = [one["properties"] for one in document["features"]]
    infos = load_json("out/predictions.json")["annotations"][0]["segments_info"]
    assert [one["score"] for one in properties] == [info["score"] for info in infos]
    for names in (
        [one["class"] for one in properties],
        [one["classification"]["name"] for one in properties],
    ):
        assert names == [NAMES[label] for label in (0, 1, 2, 1, 1)]


def test_without_it_one_warning_says_that_results_are_in_pixels(logged):
    geotiff(*PLACES["utm"])
    Path("in/b.tif").write_bytes(Path("in/a.tif").read_bytes())
    predict(write=[], pictures=False)
    assert logged().count("its results are in pixels; `--write geojson`") == 1

"""Shapes are filled within their own boxes, and as other programs fill a whole image."""

import tracemalloc

import numpy as np
import pytest
from PIL import Image, ImageDraw
from pycocotools import mask as rle

from mmkmax.datasets.importers.outlines import polygon_region, rings_region, rle_region
from tests.datasets.importers import BLANK, SIZE, coco, corners, expected, painted, source_of


def whole(region):
    mask = np.zeros(SIZE, bool)
    mask[region.box] = region.mask
    return mask


def random_polygons(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        yield rng.uniform(-5, 20, 2) + rng.uniform(-1, 1, (6, 2)) * rng.uniform(0, 4)
        yield rng.uniform(-8, 22, (6, 2))


def test_polygons_and_codes_agree_with_pycocotools():
    for points in random_polygons(100):
        outlines = [points[:3].ravel().tolist(), points[3:].ravel().tolist()]
        code = rle.merge(rle.frPyObjects(outlines, *SIZE))
        text = dict(code, counts=code["counts"].decode())
        for region in (polygon_region("a", outlines, SIZE), rle_region("a", text, False)):
            np.testing.assert_array_equal(whole(region), rle.decode(code))


def test_rings_agree_with_gdal():
    features = pytest.importorskip("rasterio.features")
    for points in random_polygons(100):
        rings = [points, (points + points.mean(0)) / 2]
        shape = dict(type="Polygon", coordinates=[[*ring.tolist(), ring[0]] for ring in rings])
        right = features.rasterize([shape], SIZE)
        np.testing.assert_array_equal(whole(rings_region(rings, SIZE)), right)


def test_labelmes_polygons_agree_with_pillow():
    for points in random_polygons(20):
        ImageDraw.Draw(right := Image.new("L", SIZE[::-1])).polygon(points.ravel().tolist(), 1, 1)
        document = dict(imagePath="a.png", shapes=[dict(label="a", points=points.tolist())])
        found = painted({"a.png": BLANK, "a.json": document})
        assert found == (expected(("a", right, False)) if right.getbbox() else [])


SQUARE = corners(2000, 2000, 2010, 2010)
POINTS = np.reshape(SQUARE, (4, 2)).tolist()
RECTANGLE = dict(name="rect", x=2000, y=2000, width=10, height=10)
ONE_SMALL_SHAPE = {
    "coco.json": coco([dict(segmentation=[SQUARE])]),
    "rle.json": coco([dict(segmentation=dict(size=[4000] * 2, counts=[10, 10, 15_999_980]))]),
    "labelme.json": dict(imagePath="a.png", shapes=[dict(label="a", points=POINTS)]),
    "isat.json": dict(info=dict(name="a.png"), objects=[dict(category="a", segmentation=POINTS)]),
    "via.json": dict(a=dict(filename="a.png", regions=[dict(shape_attributes=RECTANGLE)])),
    "a.txt": "0 .5 .5 .51 .5 .51 .51",
    "a.geojson": dict(type="Polygon", coordinates=[POINTS]),
}


@pytest.mark.parametrize("name", ONE_SMALL_SHAPE)
def test_a_small_shape_makes_no_array_of_the_images_size(name):
    (item,) = source_of({"a.png": BLANK, name: ONE_SMALL_SHAPE[name]}).items
    tracemalloc.start()
    try:
        (region,) = item.read((4000, 4000))
        assert region.mask.any() and tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()

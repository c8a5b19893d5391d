import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw
from pycocotools import mask as rle
from scipy import ndimage

from mmkmax.inference.writers.outlines import joined, outlines, polygons
from tests.support import segments


def by_pycocotools(polygons, size):
    codes = rle.frPyObjects([one.ravel().tolist() for one in polygons], *size)
    return rle.decode(rle.merge(codes))


def by_pillow(polygons, size):
    """As LabelMe fills them."""
    canvas = Image.new("L", size[::-1])
    for one in polygons:
        ImageDraw.Draw(canvas).polygon(one.ravel().tolist(), 1, 1)
    return np.array(canvas)


def by_opencv(polygons, size):
    """As Ultralytics fills them."""
    return cv2.fillPoly(np.zeros(size, np.uint8), [one.astype(np.int32) for one in polygons], 1)


@settings(max_examples=200)
@given(st.integers(0, 9999), st.integers(1, 20), st.integers(1, 20), st.floats(0.05, 1))
def test_every_way_of_filling_gives_the_very_mask(seed, height, width, share):
    mask = np.random.default_rng(seed).random((height, width)) < share
    mask[seed % height, seed % width] = True
    (outline,) = outlines(segments(mask, [0]))
    assert len(outline.parts) == ndimage.label(mask)[1]
    assert outline.has_holes == (ndimage.binary_fill_holes(mask, np.ones((3, 3))) != mask).any()
    for fill in (by_pycocotools, by_pillow, by_opencv):
        np.testing.assert_array_equal(fill(outline.parts, mask.shape), mask, fill.__name__)
    for shapes in ([joined(outline.parts)], [part.round() for part in outline.parts]):
        np.testing.assert_array_equal(by_pycocotools(shapes, mask.shape), mask)


@given(st.integers(0, 9999), st.integers(1, 20), st.integers(1, 20), st.floats(0.05, 1))
def test_the_polygons_with_holes_are_those_of_gdal(seed, height, width, share):
    features = pytest.importorskip("rasterio.features")
    mask = np.random.default_rng(seed).random((height, width)) < share
    mask[seed % height, seed % width] = True

    def corners(parts):
        rings = ([sorted(map(tuple, ring[1:])) for ring in part] for part in parts)
        return sorted((outside, sorted(holes)) for outside, *holes in rings)

    (ours,) = polygons(segments(mask, [0]))
    theirs = [shape["coordinates"] for shape, _ in features.shapes(mask.view(np.uint8), mask)]
    assert corners(ours) == corners(theirs)


def test_a_box_has_four_corners():
    (outline,) = outlines(segments(np.pad(np.ones((2, 3)), ((1, 0), (4, 2))), [0]))
    assert sorted(outline.parts[0].round().tolist()) == [[4, 1], [4, 3], [7, 1], [7, 3]]

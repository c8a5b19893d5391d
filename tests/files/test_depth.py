import cv2
import numpy as np
import pytest
from PIL import Image

from mmkmax.errors import InputError
from mmkmax.files.depth import fitting_range
from mmkmax.files.images import read_image

TWELVE_BITS = np.array([[200, 2000, 3800]] * 2, np.uint16)
THERMAL = np.array([[7850, 7970, 8090]] * 2, np.uint16)


def read(path, value_range=None):
    doubts = []
    image = read_image(path, "apply", value_range, lambda _, doubt: doubts.append(doubt))
    return image[0].tolist(), " ".join(doubts)


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_a_range_keeps_the_contrast_of_grey_and_of_colour(name):
    Image.fromarray(TWELVE_BITS).save(name)
    assert "loses its contrast" in read(name)[1]
    assert read(name, (200, 3800)) == ([[0] * 3, [128] * 3, [255] * 3], "")
    assert "outside the `value_range`" in read(name, (0, 1000))[1]
    cv2.imwrite(name, np.dstack([TWELVE_BITS, TWELVE_BITS[:, ::-1], 0 * TWELVE_BITS + 200]))
    assert read(name, (200, 3800)) == ([[0, 255, 0], [0, 128, 128], [0, 0, 255]], "")


def test_floats_need_a_range_and_each_image_can_have_its_own():
    Image.fromarray(THERMAL.astype(np.float32)).save("a.tif")
    with pytest.raises(InputError, match=r"a\.tif: .*`value_range`"):
        read("a.tif")
    assert read("a.tif", "own") == ([[0] * 3, [128] * 3, [255] * 3], "")
    with pytest.raises(InputError, match="not a low and a high"):
        read("a.tif", (5, 5))


def test_one_range_is_fitted_unless_it_would_flatten_images():
    assert fitting_range([TWELVE_BITS, TWELVE_BITS // 2]) == (100, 3800)
    assert fitting_range([TWELVE_BITS, THERMAL]) == "own"
    assert fitting_range([]) is None


def test_dropped_bands_and_pages_are_reported():
    page = Image.new("RGBA", (2, 2), (1, 2, 3, 255))
    page.save("a.png")
    assert read("a.png")[1] == ""
    page.save("a.tif", save_all=True, append_images=[page])
    assert "first of its pages" in read("a.tif")[1]
    for mode in ("RGBA", "RGBX"):
        Image.new(mode, (2, 2), (1, 2, 3, 4)).save("a.tif")
        assert read("a.tif") == ([[1, 2, 3]] * 2, "its alpha or extra band is dropped")

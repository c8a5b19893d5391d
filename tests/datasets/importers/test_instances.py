"""Masks in which each value, or each file, is one object."""

import cv2
import numpy as np
import pytest
from PIL import Image

from mmkmax.datasets.importers.painting import Rules
from mmkmax.errors import InputError
from tests.datasets.importers import BLANK, SIZE, box, expected, painted, save, source_of

LEFT, RIGHT = box(0, 0, 4, 4), box(4, 0, 12, 6)  # they touch
BOTH = expected(("cell", LEFT, False), ("cell", RIGHT, False))
CELLS = dict(format="instances", classes=["cell"])


@pytest.mark.parametrize(
    "mask",
    [
        np.uint8(1 * LEFT + 255 * RIGHT),
        np.uint16(255 * LEFT + 65535 * RIGHT),
        np.int32(3 * LEFT + 70000 * RIGHT),
        np.float32(1 * LEFT + 300 * RIGHT),
        np.uint8(np.dstack([9 * LEFT, 9 * RIGHT, 0 * LEFT])),
    ],
)
def test_each_value_or_colour_is_one_object(mask):
    assert painted({"a.tif": BLANK, "a_masks.tif": mask}, **CELLS) == BOTH


def test_a_tiff_of_64_bits():
    save("source/a.png", BLANK)
    cv2.imwrite("source/a_masks.tif", np.float64(1 * LEFT + 300 * RIGHT))
    (item,) = source_of({}, **CELLS).items
    assert [region.mask.sum() for region in item.read(SIZE)] == [16, 48]


@pytest.mark.parametrize("mode", ["1", "L"])
def test_a_tiff_that_shows_its_0_as_white_keeps_its_values(mode):
    save("source/a.png", BLANK)
    shown = Image.fromarray(~LEFT).convert(mode)
    shown.save("source/a_mask.tif", tiffinfo={262: 0, 305: "tifffile.py"})
    (item,) = source_of({}, **CELLS).items
    assert [region.mask.sum() for region in item.read(SIZE)] == [16]


def test_hundreds_of_tiny_objects_are_no_blur():
    numbers = np.arange(192, dtype=np.uint16).reshape(SIZE) * 2
    files = {"a.png": BLANK, "a_mask.png": numbers}
    assert len(painted(files, **CELLS)) == 191
    with pytest.raises(InputError, match="--format instances"):
        painted(files, classes=["rest", "cell"])


def test_negative_and_ignored_values_are_no_background():
    files = {"a.png": BLANK, "a_mask.tif": np.int32(-1 * LEFT + 7 * RIGHT)}
    found = painted(files, Rules(ignore={"7"}, background="rest"), ignore={"7"}, **CELLS)
    assert found == expected(("rest", ~LEFT & ~RIGHT, False))


@pytest.mark.parametrize("suffix", ["png", "jpg"])
def test_each_file_is_one_object(suffix):
    masks = {f"masks/a/{n}.{suffix}": np.uint8(255 * one) for n, one in enumerate((LEFT, RIGHT))}
    assert painted({"images/a.png": BLANK, **masks}, **CELLS) == BOTH
    with pytest.raises(InputError, match="If each file is one object, give `--format instances"):
        painted({"images/a.png": BLANK, **masks})


def test_what_is_no_mask_of_objects_is_refused_or_doubted():
    numbers = np.uint8(1 * LEFT + 2 * RIGHT)
    with pytest.raises(InputError, match="JPEG blurs"):
        painted({"images/a.png": BLANK, "masks/a.jpg": numbers}, **CELLS)
    with pytest.raises(InputError, match="each should be one object"):
        painted({"images/a.png": BLANK, "masks/a.png": numbers, "gt/a.png": numbers}, **CELLS)
    with pytest.raises(InputError, match="have one class"):
        painted({"a.png": BLANK, "a_mask.png": numbers}, format="instances", classes=["a", "b"])
    binary = np.uint8(LEFT | box(9, 9, 12, 12))
    assert "--things" in source_of({"a.png": BLANK, "a_mask.tif": binary}, **CELLS).notes[0]
    plane = Image.fromarray(numbers)
    plane.save("source/a_mask.tif", save_all=True, append_images=[plane])
    with pytest.raises(InputError, match="the mask is a stack"):
        [*source_of({}, **CELLS).items[0].read(SIZE)]

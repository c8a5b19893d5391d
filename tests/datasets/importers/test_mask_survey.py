"""What a mask's values mean: classes, greys, blur or the numbers of objects."""

import io

import cv2
import numpy as np
import pytest
from PIL import Image

from mmkmax.errors import InputError
from tests.datasets.importers import save, source_of

SIZE = 64, 96
DISTANCE = np.hypot(*(np.indices(SIZE) - np.reshape([32, 48], (2, 1, 1))))
DISC, CORE = DISTANCE <= 20, DISTANCE <= 10


def areas(*masks, suffix="png", **settings):
    """Of each class in the first mask; None is void."""
    files = {f"images/{n}.png": np.zeros(SIZE, np.uint8) for n in range(len(masks))}
    files |= {f"masks/{n}.{suffix}": mask for n, mask in enumerate(masks)}
    regions = source_of(files, **settings).items[0].read(SIZE)
    return {region.name: int(region.mask.sum()) for region in regions}


def lossy(values, quality):
    Image.fromarray(np.uint8(values)).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.array(Image.open(file))


def blurred(sigma):
    return cv2.GaussianBlur(np.float32(DISC), (0, 0), sigma)


def squares(numbers):
    mask = np.zeros(SIZE, np.uint16)
    for index, number in enumerate(numbers):
        mask[8:16, 9 * index : 9 * index + 8] = number
    return mask


SOFT = {
    "fine JPEG": lossy(255 * DISC, 98),
    "coarse JPEG": lossy(255 * DISC, 15),
    "dim JPEG": lossy(128 * DISC, 75),
    "smooth edges": np.uint8(255 * blurred(0.7)),
    "wide blur": np.uint8(255 * blurred(6)),
    "16 bits": np.uint16(65535 * blurred(2)),
    "probabilities": blurred(2),
    "grey as RGB": np.dstack([lossy(255 * DISC, 75)] * 3),
}


@pytest.mark.parametrize("names", [["a", "b"], []])
@pytest.mark.parametrize("kind", SOFT)
def test_soft_masks_are_cut_at_half(kind, names):
    mask = SOFT[kind]
    half = {"dim JPEG": 64, "16 bits": 32767.5, "probabilities": 0.5}.get(kind, 127.5)
    light = int((np.atleast_3d(mask)[..., 0] > half).sum())
    found = areas(mask, 0 * mask, suffix="tif", classes=names)
    assert found == dict(zip(names or ["0", "255"], [DISC.size - light, light]))


def test_one_thin_grey_may_be_an_edge_or_a_class():
    mask = np.uint8(np.where(DISTANCE <= 19, 255, 128 * DISC))
    with pytest.raises(InputError, match="two names if they are smoothed edges"):
        areas(mask)
    assert areas(mask, classes=["a", "b"]) == dict(a=4887, b=1257)
    assert areas(mask, classes=["a", "b", "c"])["b"] == (mask == 128).sum()


def test_a_legend_of_white_finds_it_in_a_palette():
    mask = Image.fromarray(np.uint8(~DISC))
    mask.putpalette([255, 255, 255, 0, 0, 0])
    save("source/mask_grayscale_map.json", dict(type="grayscale", colors=dict(pet=255)))
    assert areas(mask) == dict(pet=1257)


def test_a_jpeg_of_two_colours_needs_the_two_names():
    mask = np.uint8(DISC[..., None] * [255, 0, 0])
    assert abs(areas(mask, suffix="jpg", classes=["a", "b"])["b"] - DISC.sum()) < 20
    with pytest.raises(InputError, match="--classes A B"):
        areas(mask, suffix="jpg")


@pytest.mark.parametrize("quality", [50, 75, 95])
@pytest.mark.parametrize("greys", [(128, 255), (255, 128), (60, 255)])
def test_a_lossy_mask_of_three_classes_is_not_cut(greys, quality):
    mask = lossy(np.where(CORE, greys[1], greys[0] * DISC), quality)
    with pytest.raises(InputError, match="has a third class"):
        areas(mask, classes=["a", "b"])


@pytest.mark.parametrize(
    ("values", "settings", "names"),
    [
        ((128, 255), {}, ["0", "128", "255"]),
        ((127, 255), dict(classes=["a", "b", "c"]), ["a", "b", "c"]),
        ((100, 200), dict(classes=["a", "b", "c"]), ["a", "b", "c"]),
        ((128, 255), dict(classes=["a", "b"], ignore={"128"}), ["a", "128", "b"]),
        ((128, 255), dict(classes=["a", "b"], ignore={"255"}), ["a", "b", "255"]),
        ((1, 255), dict(classes=["a", "b"]), ["a", "b", None]),
        ((1, 255), dict(classes=["a", "b", "c"]), ["a", "b", None]),
        ((12, 255), {}, ["0", "12", None]),
    ],
)
def test_255_is_a_class_among_greys_and_void_among_indices(values, settings, names):
    mask = np.uint8(np.where(CORE, values[1], values[0] * DISC))
    assert areas(mask, **settings) == dict(zip(names, [4887, 940, 317]))


@pytest.mark.parametrize(
    ("masks", "names", "message"),
    [
        ([[100, 255]], "", "a name for each, or `--ignore 255`"),
        ([[128, 255]], "ab", "give `--ignore 128`"),
        ([[1], [255]], "ab", "some masks have 0 and 1"),
        ([[1], [1, 2, 3]], "", "look like the numbers of objects"),
        ([[*range(1, n)] * 2 for n in range(2, 6)], "", "look like the numbers of objects"),
        ([[1, 2, 3, 4, 5, 6]], "a", "look like the numbers of objects"),
        ([[7, 30, 912, 4], [55, 8, 61, 300]], "", "look like the numbers of objects"),
    ],
)
def test_doubtful_values_are_refused(masks, names, message):
    with pytest.raises(InputError, match=message):
        areas(*map(squares, masks), classes=[*names])


def test_values_that_look_like_numbers_are_classes_if_the_user_says_so():
    masks = squares([1, 2, 3]), squares([1])
    assert [*areas(*masks, format="masks")] == [*"0123"]
    assert [*areas(*masks, classes=[*"abcd"])] == [*"abcd"]
    assert [*areas(squares([1, 2, 3] * 2), squares([1, 1]))] == [*"0123"]

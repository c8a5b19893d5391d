from collections import Counter
from itertools import chain

import numpy as np
import pytest

from mmkmax.datasets.transforms import KMaXAutoAugment, auto_augment
from mmkmax.errors import InputError

IMAGE = np.random.default_rng(0).integers(30, 200, (250, 270, 3), np.uint8)  # BGR


def blend(plain, image, level):
    return (plain + (0.18 * level + 0.1) * (image.astype(float) - plain)).clip(0, 255)


def smoothed(image):
    windows = np.lib.stride_tricks.sliding_window_view(image, (3, 3), (0, 1))
    result = image.astype(float)
    result[1:-1, 1:-1] = (windows.sum((3, 4)) + 4 * result[1:-1, 1:-1]) / 13
    return result


def equalized(channel):
    counts = np.bincount(channel.ravel())
    step = (channel.size - counts[-1]) // 255
    return ((counts.cumsum() - counts + step // 2) // step).clip(0, 255)[channel]


IN_NUMPY = dict(
    brightness=lambda image, level: blend(0, image, level),
    color=lambda image, level: blend(image @ [[0.114], [0.587], [0.299]], image, level),
    sharpness=lambda image, level: blend(smoothed(image), image, level),
    contrast=lambda image, level: blend(min(image[..., 0].size // 256, 255), image, level),
    equalize=lambda image, _: np.dstack([equalized(one) for one in image.transpose(2, 0, 1)]),
    solarize=lambda image, level: np.where(image < int(25.6 * level), image, 255 - image),
)


@pytest.mark.parametrize("name", IN_NUMPY)
@pytest.mark.parametrize(("level", "scale", "side"), [(7, 1, 999), (9, 0.2, 150)])
def test_each_operation_equals_numpys_and_leaves_out_the_padding(
    name, level, scale, side, monkeypatch
):
    monkeypatch.setattr(auto_augment, "_PAIRS", [[(name, 1, level)]])
    image, margins = IMAGE[:side, :side], [(3, 90), (40, 0)]
    padded = np.pad(image, [*margins, (0, 0)])
    padding = np.pad(np.zeros(image.shape[:2], bool), margins, constant_values=True)
    step = KMaXAutoAugment(level_scale=scale)
    found = step(dict(img=image))["img"]
    assert np.abs(found - IN_NUMPY[name](image, level * scale).astype(float)).max() < 1.5  # bytes
    inside = step(dict(img=padded, padding=padding))["img"][~padding]
    np.testing.assert_array_equal(inside, found.reshape(-1, 3))


def test_the_five_pairs_are_drawn_as_often_as_the_paper_has_it(monkeypatch):
    monkeypatch.setattr(auto_augment, "_apply", lambda results, *step: results["log"].append(step))
    np.random.seed(0)
    step, draws = KMaXAutoAugment(), 10_000
    logs = [step(dict(img=IMAGE[:1, :1], log=[]))["log"] for _ in range(draws)]
    shares = {key: 5 * count / draws for key, count in Counter(chain(*logs)).items()}
    expected = {("sharpness", 7): 0.4, ("equalize", 9): 0.6}
    expected |= dict.fromkeys([("brightness", 10), ("contrast", 10), ("sharpness", 9)], 0.2)
    expected |= dict.fromkeys(
        [("color", 9), ("solarize", 7), ("sharpness", 1), ("equalize", 7)], 0.2
    )
    assert shares == pytest.approx(expected, abs=0.04)
    assert {tuple(name for name, _ in log) for log in logs if len(log) == 2} == {
        ("sharpness", "brightness"),
        ("sharpness", "color"),
        ("solarize", "equalize"),
        ("sharpness", "equalize"),
    }


def test_it_takes_colour_jitters_settings(monkeypatch):
    grey = np.full((2, 2, 3), 100, np.uint8)
    assert all((KMaXAutoAugment(prob=0)(dict(img=grey))["img"] == 100).all() for _ in range(50))
    monkeypatch.setattr(auto_augment, "_PAIRS", [[]])
    assert (KMaXAutoAugment()(dict(img=grey))["img"] == 100).all()
    assert (KMaXAutoAugment(contrast=(0.5, 0.5))(dict(img=grey))["img"] == 50).all()
    with pytest.raises(InputError, match="`level_scale` is 2"):
        KMaXAutoAugment(level_scale=2)

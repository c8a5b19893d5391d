from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from pycocotools import mask as rle

from mmkmax.evaluation.explain.ap_intervals import resampled_ap
from mmkmax.evaluation.metrics.coco_ap import CocoAP
from mmkmax.evaluation.sources.predictions import Instances
from mmkmax.structures import ClassList
from tests.support import named_classes, segments

CLASSES = ClassList.from_entries(named_classes("a", "b", things="ab"), "")


@given(arrays(bool, array_shapes(min_dims=2, max_dims=2)))
def test_masks_get_the_codes_that_pycocotools_gives(mask):
    found = Instances([mask], np.zeros(1, int), np.ones(1))
    image = CocoAP(CLASSES).match(0, segments(mask, [0]), None, found)
    expected = rle.encode(np.asfortranarray(mask, np.uint8))
    assert image.truth[0]["segmentation"] == image.detections[0]["segmentation"] == expected


@pytest.mark.parametrize("of_first", [100, 160])
def test_a_note_says_when_the_limit_of_100_matters(of_first):
    ids, labels = np.arange(1, 201).reshape(10, 20), (np.arange(200) >= of_first).astype(int)
    found = Instances(ids == ids.reshape(-1, 1, 1), labels, np.linspace(0.5, 1, 200))
    metric = CocoAP(CLASSES)
    scores = metric.per_class([metric.match(0, segments(ids, labels), None, found)])
    assert scores == pytest.approx([100 * 100 / of_first, 100], abs=0.2)
    assert ["miss 60 of the 200" in one for one in metric.notes] == [True] * (of_first > 100)


def guesses(rng):
    """Four things in bands, of which one may be a crowd, and guesses that fit more or less."""
    ids, labels = np.arange(1, 5).repeat(20)[:, None], rng.integers(2, size=4)
    truth = replace(segments(ids, labels), crowd=rng.random(4) < 0.2)
    bands = rng.integers(4, size=rng.integers(7))
    masks = [np.roll(ids == band + 1, rng.integers(9)) for band in bands]
    return truth, None, Instances(masks, labels[bands], rng.random(len(bands)))


@pytest.mark.parametrize("seed", range(4))
def test_a_resamples_ap_is_what_pycocotools_gives_for_its_copies_of_the_images(seed):
    rng, metric = np.random.default_rng(seed), CocoAP(CLASSES)
    images = [metric.match(index, *guesses(rng)) for index in range(1 + 2 * seed)]
    metric.per_class(images)
    draws = rng.integers(len(images), size=(5, len(images)))
    weights = np.stack([np.bincount(one, minlength=len(images)) for one in draws], 1)
    found = np.stack([resampled_ap(one, weights) for one in metric.matches], 1)
    expected = [metric.per_class([images[index] for index in one]) for one in draws]
    np.testing.assert_allclose(found, expected, atol=1e-9)

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from pycocotools import mask as rle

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

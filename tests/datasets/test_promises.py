"""Datasets and transforms keep what a set promises."""

import json

import numpy as np
import pytest
from PIL import Image

from mmkmax.datasets import KMaXPanopticDataset
from mmkmax.errors import InputError
from mmkmax.models.task_modules import Targets
from mmkmax.structures import resolve_classes
from mmkmax.structures.segments import REST
from tests.evaluation.support import save_panoptic
from tests.support import load_json, named_classes, segments

MODEL = named_classes(
    "road", "left arm", "right arm", "car", things=("left arm", "right arm", "car")
)
LOADING = [dict(type="LoadImageFromFile", _scope_="mmkmax"), dict(type="LoadPanopticLabels")]


def dataset(ids, labels, own, *steps, promises=None, classes=MODEL, **settings):
    path, masks = save_panoptic("set", [segments(ids, labels)], resolve_classes(own))
    path.write_text(json.dumps(load_json(path) | (promises or {})))
    Image.new("RGB", np.shape(ids)[::-1]).save("0.jpg")
    settings |= dict(ann_file=str(path), pipeline=[*LOADING, *steps])
    return KMaXPanopticDataset(classes, dict(img=".", seg=str(masks)), **settings)


def may_be(data):
    """For each pixel of the first row, its possible classes, and whether its object is known."""
    sample = data[0]["data_samples"]
    size = sample.gt_segments.ids.shape
    is_thing = sample.gt_segments.crowd.new_tensor(data.classes.is_thing.tolist())
    known = Targets.from_samples([sample], size, is_thing).subsample(size)
    targets, sets = known.by_class()
    return [
        (tuple(np.array(data.classes.names)[sets[0, own].numpy()]), bool(first))
        for own, first in zip(targets.ids[0, 0], known.ids[0, 0])
    ]


PACK = dict(type="PackPanopticInputs")
ARMS = named_classes("left arm", things=["left arm"])
EXHAUSTIVE = dict(promises=dict(exhaustive=True))


def test_a_mirror_swaps_the_classes_that_the_rest_cannot_be():
    plain = dataset([[1, 0]], [0], ARMS, PACK, **EXHAUSTIVE)
    assert may_be(plain) == [(("left arm",), True), (("road", "right arm", "car"), False)]
    flipped = dataset([[1, 0]], [0], ARMS, dict(type="PanopticFlip", prob=1), PACK, **EXHAUSTIVE)
    assert may_be(flipped) == [(("road", "left arm", "car"), False), (("right arm",), True)]


def test_pasting_promises_only_what_holds_of_both_images():
    steps = dict(type="PanopticFlip"), dict(type="PanopticCopyPaste"), PACK
    data = dataset([[1, 0, 0, 0]], [0], ARMS, *steps, **EXHAUSTIVE)
    np.random.seed(0)
    rests = {frozenset(may_be(data)[1][0]) - {"road", "car"} for _ in range(20)}
    assert rests == {*map(frozenset, (["left arm"], ["right arm"], ["left arm", "right arm"]))}


def test_crops_aim_at_class_masks_and_the_cache_keeps_the_rest():
    ids = np.zeros((40, 400), int)
    ids[:, :4] = 1
    crop = dict(
        type="ScaleJitterCrop", size=(40, 400), crop=(40, 40), scale_range=(1, 1), aim_prob=1
    )
    data = dataset(ids, [0], named_classes("car"), crop, class_masks=["car"], **EXHAUSTIVE)
    np.random.seed(0)
    crops = [data[0]["segments"] for _ in range(40)]
    assert 12 < sum(3 in one.labels for one in crops) < 28
    assert all(REST in one.labels and one.crowd.all() for one in crops)


def test_things_that_a_file_calls_stuff_are_class_masks_only_if_they_hold_separate_parts(logged):
    cars = named_classes("car")
    assert may_be(dataset([[1, 0, 1]], [0], cars, PACK, things=["car"]))[0] == (("car",), False)
    assert "class masks of 'car'" in logged()
    for ids, labels, settings in (
        ([[1, 1, 0]], [0], {}),
        ([[1, 2, 1]], [0, 0], {}),
        ([[1, 0, 1]], [0], dict(class_masks=[])),
    ):
        assert not dataset(ids, labels, cars, things=["car"], **settings)[0]["segments"].crowd.any()


def test_a_rest_that_can_be_only_one_class_is_that_class_and_one_that_can_be_none_is_refused():
    two = named_classes("road", "left arm", things=["left arm"])
    found = dataset([[1, 0]], [0], ARMS, classes=two, **EXHAUSTIVE)[0]["segments"]
    assert found.semantic(9).tolist() == [[1, 0]] and not found.crowd.any()
    with pytest.raises(InputError, match=r"set\.json: the set is exhaustive, and the model has no"):
        dataset([[1, 0]], [0], ARMS, classes=ARMS, **EXHAUSTIVE)


def test_a_class_map_joins_stuff_and_leaves_ignored_classes_out_of_the_rest():
    own, names = named_classes("lane", "street", "pole"), dict(road=["lane", "street"], pole=None)
    data = dataset([[1, 2, 3, 0]], [0, 1, 2], own, class_map=names, **EXHAUSTIVE)
    found = data[0]["segments"]
    assert found.ids.tolist() == [[1, 1, 0, 2]] and found.labels.tolist() == [0, REST]


def test_stock_models_labels_refuse_what_they_would_misread():
    for step in ("SegmentsToSemantic", "SegmentsToInstances"):
        with pytest.raises(InputError, match="its set is exhaustive"):
            dataset([[1, 0]], [0], ARMS, dict(type=step), **EXHAUSTIVE)[0]

"""Each set is scored for what it can tell."""

import math

import numpy as np
import pytest
import torch

from mmkmax.evaluation import ClassThresholds, KMaXMetric
from mmkmax.structures import resolve_classes
from tests.support import named_classes, promise, segments

CLASSES = resolve_classes(named_classes(*"abcd", things="bd"))
ONLY_B = promise("b", exhaustive=True)


def sample(true_ids, true_labels, own, ids, labels, scores=None):
    truth, found = segments([true_ids], true_labels), segments([ids], labels)
    values = np.append(4, found.labels + 1000 * np.arange(len(labels)))[found.ids]
    things = np.flatnonzero(CLASSES.is_thing[labels])
    return dict(
        gt_segments=(own.applied(truth) if own else truth).pack().to_dict(),
        promise=own,
        pred_panoptic_seg=dict(sem_seg=torch.from_numpy(values[None])),
        pred_segments_info=dict(scores=torch.tensor(scores or [1.0] * len(labels))),
        pred_instances=dict(
            masks=torch.from_numpy(found.ids == things[:, None, None] + 1),
            labels=torch.from_numpy(found.labels[things]),
            scores=torch.linspace(0.5, 0.9, len(things)),
        ),
    )


def scored(*samples, metric=None):
    metric = metric or KMaXMetric(explain=True, boundary=True)
    metric.dataset_meta = CLASSES.metainfo()
    metric.process(None, samples)
    return metric.compute_metrics(metric.results), getattr(metric, "scores", None)


def test_on_the_rest_its_own_classes_are_false_and_others_are_not_judged():
    truth, found = ([1, 1, 0, 0, 0, 0], [1]), ([1, 1, 2, 3, 4, 4], [1, 1, 3, 0])
    figures, scores = scored(sample(*truth, ONLY_B, *found))
    assert [figures[key] for key in ("PQ", "mIoU", "AP")] == pytest.approx([200 / 3, 200 / 3, 50])
    assert (
        np.isnan(scores.per_class["PQ"][[0, 2, 3]]).all() and "exhaustive for 'b'" in scores.text()
    )
    assert scores.explanation.estimates["mIoU"].value == figures["mIoU"]

    figures, scores = scored(sample(*truth, None, *found))
    assert figures["mIoU"] == 100 and "67% of the true pixels are void" in scores.text()


def test_class_masks_give_an_iou_and_no_pq_or_ap_of_their_things():
    own = promise("abcd", "d")
    figures, scores = scored(sample([1, 1, 1, 2], [3, 0], own, [1, 2, 3, 3], [3, 3, 0]))
    assert math.isnan(figures["PQ_th"]) and math.isnan(figures["AP"])
    assert scores.per_class["IoU"][3] == pytest.approx(200 / 3)
    assert "only class masks of 'd'" in scores.text()


def test_joined_sets_are_pooled_by_class_and_each_has_the_figures_of_its_own_files():
    masks = promise("ad", "d", name="masks")
    people = promise("b", exhaustive=True, name="people", labeller="a SAM outlined its boxes")
    figures, scores = scored(
        sample([1, 1, 1, 2, 2], [3, 0], masks, [1, 2, 3, 4, 4], [3, 3, 1, 0]),
        sample([1, 1, 0, 0, 0], [1], people, [1, 1, 2, 2, 2], [1, 3]),
    )
    assert [figures[key] for key in ("PQ", "AP", "people/PQ")] == pytest.approx([100] * 3)
    assert figures["masks/PQ"] == pytest.approx(250 / 3)  # there d is stuff, as `score` takes it
    assert scores.sets["masks"].classes.names == ("a", "d") and math.isnan(figures["masks/AP"])
    assert "'people' is model-labelled (a SAM outlined" in scores.text()


def test_joining_classes_keeps_only_the_promises_that_hold_of_all_their_parts():
    joined = promise("bc", "c", exhaustive=True).relabelled(np.array([0, 0, 1, -1]), 2)
    assert joined.classes.tolist() == joined.class_masks.tolist() == [False, True]


def test_objects_outrank_pixels_as_evidence_and_a_lone_background_is_judged_on_the_rest():
    objects = sample([1, 2, 2], [1, 0], None, [1, 2, 0], [1, 1], [0.9, 0.2])
    masks = sample([1] * 9, [1], promise("abcd", "b"), [1] * 9, [1], [0.2])
    rest = sample([1, 0, 0], [0], promise("abd", exhaustive=True), [0, 1, 1], [2], [0.4])
    figures, _ = scored(objects, masks, rest, metric=ClassThresholds(0.8))
    assert [figures["threshold_1"], figures["threshold_2"]] == pytest.approx([0.9, 0.4])


def test_each_class_gets_the_lowest_threshold_that_is_precise_enough():
    truth = [1, 2, 3, 4, 4, 4, 4, 0], [1, 1, 1, 0]
    found = [2, 3, 4, 5, 6, 1, 1, 7], [0, 1, 1, 1, 1, 3, 1], [0.3, 0.9, 0.8, 0.6, 0.5, 0.9, 0.1]
    figures, _ = scored(sample(*truth, None, *found), metric=ClassThresholds(0.8))
    assert [figures[f"threshold_{n}"] for n in (0, 1)] == pytest.approx([0.3, 0.6])
    assert math.isnan(figures["threshold_2"]) and math.isnan(figures["threshold_3"])

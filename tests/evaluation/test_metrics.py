import json
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from mmseg.evaluation import IoUMetric
from pycocotools import mask as rle
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval

from mmkmax.apis import score_predictions
from mmkmax.evaluation import KMaXMetric
from mmkmax.evaluation.metrics.iou import confusion_matrix, intersections_and_unions
from mmkmax.evaluation.metrics.panoptic_quality import panoptic_statistics
from tests.evaluation.support import CLASSES, REAL, random_pair, save_panoptic
from tests.support import load_json, official_pq_module, real_data, segments


def naive_statistics(truth, predicted):
    result, found = np.zeros((4, 3)), set()
    for number, label in enumerate(predicted.labels, 1):
        mask, forgiven, matched = predicted.ids == number, truth.ids == 0, False
        for other in np.flatnonzero(truth.labels == label):
            own = truth.ids == other + 1
            iou = (mask & own).sum() / ((mask & (truth.ids > 0)) | own).sum()
            if truth.crowd[other]:
                forgiven = (truth.ids == 0) | own
            elif iou > 0.5:
                result[:2, label] += iou, 1
                matched = found.add(other) is None
        result[2, label] += not matched and forgiven[mask].mean() <= 0.5
    for other, label in enumerate(truth.labels):
        result[3, label] += other not in found and not truth.crowd[other]
    return result


@given(st.integers(0, 10**6))
def test_statistics_equal_the_naive_ones(seed):
    truth, predicted = random_pair(seed)
    np.testing.assert_allclose(
        panoptic_statistics(truth, predicted, 3), naive_statistics(truth, predicted)
    )
    labels, guess = truth.semantic(3), predicted.semantic(3)
    pairs = [(labels == label, (guess == label) & (labels < 3)) for label in range(3)]
    expected = [[(a & b).sum() for a, b in pairs], [(a | b).sum() for a, b in pairs]]
    assert intersections_and_unions(confusion_matrix(labels, guess, 3)).tolist() == expected


def test_pq_equals_panopticapis_on_files_that_we_wrote():
    official, pairs = official_pq_module(), [random_pair(seed) for seed in range(60)]
    for name, side in zip(("truth", "guess"), zip(*pairs)):
        save_panoptic(name, side)
    documents = load_json("truth.json"), load_json("guess.json")
    categories = {one["id"]: one for one in documents[0]["categories"]}
    matched = list(zip(*(document["annotations"] for document in documents)))
    statistics = official.pq_compute_single_core(0, matched, "truth", "guess", categories)

    found = score_predictions("truth.json", "truth", "guess.json", "guess").summary
    for suffix, isthing in (("", None), ("_th", True), ("_st", False)):
        expected = statistics.pq_average(categories, isthing)[0]
        for key in ("pq", "sq", "rq"):
            assert found[key.upper() + suffix] == pytest.approx(100 * expected[key])


@pytest.mark.parametrize("name", REAL)
def test_official_scores_of_real_predictions(name):
    truth, folder = (
        [real_data(f"data/{name}/{part}") for part in REAL[name]],
        real_data(f"metrics/{name}"),
    )
    scores = score_predictions(*truth, folder / "predictions.json", folder / "predictions")
    expected = load_json(folder / "expected.json")
    by_id = {str(one.id): value for one, value in zip(scores.classes, scores.per_class["PQ"])}
    per_class = expected.pop("PQ_by_category_id")
    assert {key: by_id[key] for key in per_class} == pytest.approx(per_class, abs=0.01)
    assert {key: scores.summary[key] for key in expected} == pytest.approx(expected, abs=0.01)
    assert set(score_predictions(*truth, *truth).summary.values()) == {100}


def evaluate(samples, metric=None):
    metric = metric or KMaXMetric()
    metric.dataset_meta = CLASSES.metainfo()
    metric.process(None, samples)
    return metric.evaluate(len(samples))


def sample(truth, **fields):
    maps = {key: dict(sem_seg=torch.tensor(np.array(value))[None]) for key, value in fields.items()}
    return dict(gt_segments=truth.pack().to_dict(), **maps)


def test_stuff_of_class_0_counts_and_an_empty_group_is_not_scored():
    result = evaluate([sample(segments([[1, 1]], [0]), pred_panoptic_seg=[[0, 0]])])
    assert result["PQ"] == result["PQ_st"] == result["mIoU"] == 100 and math.isnan(result["PQ_th"])
    nothing = evaluate([sample(segments([[0]], []), pred_panoptic_seg=[[3]])])
    assert all(map(math.isnan, nothing.values()))


def test_another_models_classes_are_mapped_by_name():
    metric = KMaXMetric(model_classes=["dog", "cow", "sky"])
    one = sample(
        segments([[1, 2, 3]], [0, 1, 2]),
        pred_panoptic_seg=[[2, 1001, 2000]],
        pred_sem_seg=[[2, 1, 0]],
    )
    result = evaluate([one], metric)
    assert (result["PQ_st"], result["PQ_th"], result["mIoU"]) == (100, 50, pytest.approx(200 / 3))


def test_another_models_instances_of_our_stuff_are_one_segment():
    truth = segments([[1, 1, 1, 2, 3]], [0, 1, 1])
    one = sample(truth, pred_panoptic_seg=[[1000, 2000, 3000, 4001, 5001]])
    assert evaluate([one], KMaXMetric(model_classes=["sky", "cat"]))["PQ"] == 100


def test_miou_on_official_labels_equals_mmsegmentations():
    rng = np.random.default_rng(0)
    pairs = [(rng.choice([0, 1, 255], (9, 9)), rng.integers(0, 3, (9, 9))) for _ in range(4)]
    ours = [sample(segments(np.zeros((9, 9)), []), gt_sem_seg=a, pred_sem_seg=b) for a, b in pairs]
    stock = [
        dict(gt_sem_seg=dict(data=torch.tensor(a)), pred_sem_seg=dict(data=torch.tensor(b)))
        for a, b in pairs
    ]
    assert evaluate(ours)["mIoU"] == pytest.approx(evaluate(stock, IoUMetric())["mIoU"], abs=0.005)


@pytest.mark.parametrize("instances_file", ["instances.json", None])
def test_ap_equals_pycocotools(instances_file):
    def encoded(mask):
        code = rle.encode(np.asfortranarray(mask.astype(np.uint8)))
        return dict(code, counts=code["counts"].decode())

    samples, annotations, detections = [], [], []
    for image in range(30):
        truth, guess = random_pair(image)
        masks, scores = (
            guess.ids == np.arange(1, len(guess) + 1)[:, None, None],
            np.linspace(0.2, 0.9, len(guess)),
        )
        instances = dict(
            masks=torch.tensor(masks),
            labels=torch.tensor(guess.labels),
            scores=torch.tensor(scores),
        )
        # With the file, the panoptic labels must play no part.
        labels = truth.keep(np.zeros(len(truth), bool)) if instances_file else truth
        samples.append(
            dict(
                sample(labels),
                img_id=image,
                pred_instances=instances,
                instances_file=instances_file,
            )
        )
        for index in np.flatnonzero(truth.labels):
            fields = dict(
                id=len(annotations) + 1, image_id=image, area=1, iscrowd=int(truth.crowd[index])
            )
            annotations.append(
                dict(
                    fields,
                    category_id=int(truth.labels[index]) + 1,
                    segmentation=encoded(truth.ids == index + 1),
                )
            )
        for mask, label, score in zip(masks, guess.labels.tolist(), scores):
            detections.append(
                dict(image_id=image, category_id=label + 1, score=score, segmentation=encoded(mask))
            )
    images = [dict(id=image, height=6, width=12) for image in range(30)]
    document = dict(
        info={}, images=images, annotations=annotations, categories=CLASSES.entries()[1:]
    )
    Path("instances.json").write_text(json.dumps(document))

    truth = COCO("instances.json")
    official = COCOeval(truth, truth.loadRes(detections), "segm")
    official.evaluate(), official.accumulate(), official.summarize()
    assert 0.01 < official.stats[0] < 0.99
    assert evaluate(samples)["AP"] == pytest.approx(100 * official.stats[0])


@pytest.mark.parametrize(("kept", "is_noted"), [(0, True), (19, False)])
def test_a_class_that_merging_loses_is_pointed_out(kept, is_noted):
    truth = segments([[1] * 20 + [2] * 20], [0, 1])
    semantic = torch.tensor([[[0] * 20 + [1] * 20]])
    panoptic = torch.tensor([[[0] * kept + [3] * (20 - kept) + [1001] * 20]])
    sample = dict(gt_segments=truth.pack(), pred_segments_info={})
    sample |= dict(pred_sem_seg=dict(sem_seg=semantic), pred_panoptic_seg=dict(sem_seg=panoptic))
    metric = KMaXMetric()
    metric.dataset_meta = CLASSES.metainfo()
    scores = metric.score([metric.process_image(sample)])
    said = "'sky' has 100.0 here, but 0.0 there. ", "`min_stuff_area`", "fit-thresholds"
    assert [part in scores.text() for part in said] == [is_noted] * 3
    assert scores.summary["mIoU"] == 100

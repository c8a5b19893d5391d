"""An instance model's figures, and ours beside MMDetection's metrics on the same predictions."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from mmdet.evaluation import INSTANCE_OFFSET, CocoMetric, CocoPanopticMetric
from mmdet.evaluation.functional import panoptic_utils
from mmdet.evaluation.metrics import coco_panoptic_metric
from pycocotools import mask as rle

from mmkmax.apis import score_predictions
from mmkmax.datasets.scenes import CLASSES, draw_scene
from mmkmax.evaluation import CocoPanopticSubmission, KMaXMetric
from mmkmax.evaluation.report import write_report
from mmkmax.files.panoptic_writer import PanopticWriter
from mmkmax.fitting.baselines import things_first
from mmkmax.structures import Segments, resolve_classes
from mmkmax.structures.instances import laid_out
from tests.support import SIZE, named_classes, official_pq_module, segments

ORDERED = things_first(CLASSES)


def instances(masks, labels, scores):
    fields = dict(masks=np.array(masks, bool), labels=labels, scores=scores)
    return {key: torch.tensor(value) for key, value in fields.items()}


def sample_of(index, truth, **predictions):
    names = dict(img_id=index, img_name=f"{index}.png", output_stem=str(index))
    return dict(names, ori_shape=truth.ids.shape, gt_segments=truth.pack().to_dict(), **predictions)


def evaluated(metric, samples, classes=ORDERED):
    metric.dataset_meta = classes.metainfo()
    metric.process({}, samples)
    return {key.rpartition("/")[2]: value for key, value in metric.evaluate(len(samples)).items()}


@pytest.fixture(scope="module")
def scenes():
    """Each truth, and a prediction that is off by a few pixels."""
    rng, pairs = np.random.default_rng(0), []
    for _ in range(6):
        truth = draw_scene(rng, SIZE)[1]
        truth = Segments(truth.ids, CLASSES.labels_in(ORDERED)[truth.labels], truth.crowd)
        pairs.append((truth, truth.with_ids(np.roll(truth.ids, rng.integers(1, 4), (0, 1)))))
    return pairs


def things_of(found):
    indices = np.flatnonzero(ORDERED.is_thing[found.labels])
    return found.ids == indices[:, None, None] + 1, found.labels[indices]


@pytest.fixture
def instance_samples(scenes):
    rng, samples = np.random.default_rng(1), []
    for index, (truth, found) in enumerate(scenes):
        masks, labels = (np.concatenate(pair) for pair in zip(*map(things_of, (found, found))))
        given = instances(masks, labels, rng.random(len(labels)))
        given["bboxes"] = torch.zeros(len(labels), 4)
        samples.append(sample_of(index, truth, pred_instances=given))
    return samples


def test_ap_is_that_of_coco_metric(scenes, instance_samples):
    annotations = []
    for index, (truth, _) in enumerate(scenes):
        for mask, label in zip(*things_of(truth)):
            code = rle.encode(np.asfortranarray(mask, np.uint8))
            entry = dict(image_id=index, category_id=ORDERED[label].id, area=int(mask.sum()))
            code["counts"] = code["counts"].decode()
            annotations.append(dict(entry, id=len(annotations) + 1, segmentation=code, iscrowd=0))
    images = [dict(id=index, height=SIZE[0], width=SIZE[1]) for index in range(len(scenes))]
    categories = [one for one in ORDERED.entries() if one["isthing"]]
    document = dict(info={}, images=images, annotations=annotations, categories=categories)
    Path("truth.json").write_text(json.dumps(document))
    stock = evaluated(CocoMetric("truth.json", "segm"), instance_samples)["segm_mAP"]
    assert 0.1 < stock < 0.9  # which it rounds to three places
    assert round(evaluated(KMaXMetric(), instance_samples)["AP"] / 100, 3) == stock


def write_truth(scenes):
    writer = PanopticWriter(Path("truth.json"), ORDERED)
    pairs = enumerate(scenes)
    writer.write_json([writer.write_mask(n, f"{n}.png", str(n), truth) for n, (truth, _) in pairs])


def test_pq_is_that_of_coco_panoptic_metric(scenes, monkeypatch):
    official = official_pq_module()

    def id2rgb(ids):
        return np.stack([ids & 255, ids >> 8 & 255, ids >> 16], -1).astype(np.uint8)

    names = dict(vars(official), panopticapi=official, id2rgb=id2rgb)
    for module in (coco_panoptic_metric, panoptic_utils):
        for name in ("panopticapi", "id2rgb", "rgb2id", "VOID", "PQStat", "OFFSET"):
            monkeypatch.setattr(module, name, names[name], raising=False)
    write_truth(scenes)
    samples = []
    for index, (truth, found) in enumerate(scenes):
        numbers = np.arange(1, len(found) + 1) * ORDERED.is_thing[found.labels]
        values = np.append(len(ORDERED), found.labels + INSTANCE_OFFSET * numbers)[found.ids]
        sample = sample_of(index, truth, pred_panoptic_seg=dict(sem_seg=torch.tensor(values[None])))
        samples.append(dict(sample, img_path=f"{index}.png", seg_map_path=f"truth/{index}.png"))
    ours = evaluated(KMaXMetric(), samples)
    stock = evaluated(CocoPanopticMetric("truth.json", "truth"), samples)
    assert len(stock) == 9 and 20 < stock["PQ"] < 90
    assert {key: ours[key] for key in stock} == pytest.approx(stock)


def test_the_surer_mask_wins_and_one_that_is_mostly_covered_goes():
    masks = [[0, 1, 1, 1, 1, 0], [1, 1, 1, 0, 0, 0], [0, 0, 1, 1, 1, 1], [0, 0, 0, 0, 0, 1]]
    given = instances(np.array(masks)[:, None], [0, 1, 2, 3], [0.8, 0.9, 0.7, 0.4])
    found = laid_out(given)
    assert found.ids.tolist() == [[1, 1, 1, 2, 2, 0]] and found.labels.tolist() == [1, 0]
    assert laid_out(given, 0.3).labels.tolist() == [1, 0, 3]


@pytest.mark.parametrize("stuff", [True, False])
def test_a_thing_on_stuff_is_false_and_stuff_has_no_figure(stuff):
    classes = resolve_classes(named_classes("a", "b", things="a" if stuff else "ab"))
    given = instances([[[1, 1, 0, 0]], [[0, 0, 1, 1]]], [0, 0], [0.9, 0.8])
    sample = sample_of(0, segments([[1, 1, 2, 2]], [0, 1]), pred_instances=given)
    figures = evaluated(KMaXMetric(), [sample], classes)
    assert figures["PQ_th"] == pytest.approx(200 / 3 if stuff else 100 / 3)
    assert math.isnan(figures["PQ_st"]) and "mIoU" not in figures
    assert math.isnan(figures["PQ"]) if stuff else figures["PQ"] == figures["PQ_th"]


def test_saved_instances_score_as_they_test(scenes, instance_samples):
    metric = KMaXMetric(explain=True, boundary=True)
    tested = evaluated(metric, instance_samples)
    write_report(Path("report.html"), "instances", dict(test=metric.scores))
    assert "PQ of things" in Path("report.html").read_text()
    assert math.isnan(metric.scores.explanation.intervals()["PQ"]["low"])

    write_truth(scenes)
    evaluated(CocoPanopticSubmission(), instance_samples)
    saved = score_predictions("truth.json", "truth", "predictions.json", "predictions").summary
    assert saved["PQ_th"] == tested["PQ_th"] > 0
    assert math.isnan(saved["PQ_st"]) and math.isnan(saved["PQ"]) and "mIoU" not in saved

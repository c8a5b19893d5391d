"""Each benchmark, in miniature, from its download layout to metrics and submissions."""

import json
import shutil
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import torch
from mmdet.datasets import ADE20KPanopticDataset
from mmengine.evaluator import Evaluator
from mmengine.registry import DATASETS
from PIL import Image

from mmkmax.apis import evaluate_model, load_config, train_model
from mmkmax.compat.cityscapes_scripts import instance_evaluator
from mmkmax.evaluation import CityscapesSubmission, KMaXMetric
from mmkmax.files.panoptic_writer import PanopticWriter
from mmkmax.structures import Segments, known_classes
from tests.support import CITYSCAPES, R50, SIZE, SMALL, load_json, real_data, run, segments

ADE20K = "kmax-deeplab_r50_8xb8-100k_ade20k-641x641"
CITYSCAPES_IDS = [7, 23, 26, 26001, 26002, 24000, 0, 29000]  # the last two are not evaluated
FRAME = "bad_ems_000001_000019"


def save(path, values):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(values).save(path)


def bands(values, dtype):
    return np.array(values, dtype)[np.arange(96) * len(values) // 96][None].repeat(48, 0)


def photo():
    return np.random.default_rng(0).integers(0, 256, (48, 96, 3), np.uint8)


def shrunk(name):
    """The config with its own data and evaluation, but a small network for two steps."""
    cfg, small = load_config(name), load_config(SMALL)
    if "head" in cfg.model:
        cfg.model.update(backbone=None, head=None)
        cfg.model.update(backbone=small.model.backbone, head=small.model.head)
    else:
        head = dict(small.model.head, type="KMaXSemanticHead", num_classes=cfg.num_classes)
        cfg.model.update(backbone=None, decode_head=None)
        cfg.model.update(
            backbone=dict(small.model.backbone, type="mmdet.KMaXResNet"), decode_head=head
        )
        cfg.model.data_preprocessor.update(size=SIZE, test_cfg=dict(size=SIZE))
    for loader in (cfg.train_dataloader, cfg.val_dataloader, cfg.test_dataloader):
        loader.update(num_workers=0, batch_size=1)
        for dataset in loader.dataset.get("datasets", [loader.dataset]):
            for step in dataset.pipeline:
                step.update({key: SIZE for key in ("size", "crop_size", "scale") if key in step})
    cfg.train_cfg.max_iters = 2
    return cfg


def train_and_test(name, semantic, panoptic=()):
    """Two steps teach nothing, so the model's results are replaced by bands of these values."""
    cfg, process = shrunk(name), Evaluator.process
    checkpoint = train_model(cfg, "run")

    def process_guess(self, data_samples, data_batch=None):
        (sample,) = data_samples
        (labels,) = sample.pred_sem_seg.values()
        labels.copy_(torch.tensor(bands(semantic, np.int64)))
        if panoptic:
            values = torch.tensor(bands(panoptic, np.int64))
            things = values[values >= 1000].unique()
            sample.pred_panoptic_seg.sem_seg.copy_(values)
            sample.pred_instances = type(sample.pred_instances)(
                masks=values == things[:, None, None],
                labels=things % 1000,
                scores=torch.ones(len(things)),
            )
        process(self, [sample], data_batch)

    with patch.object(Evaluator, "process", process_guess):
        evaluate_model(cfg, checkpoint, "run")
    metrics = load_json("run/metrics.json")
    return checkpoint, {key: metrics[key] / 100 for key in ("PQ", "AP", "mIoU") if key in metrics}


def figures(**shares):
    return pytest.approx(shares, abs=1e-4)  # MMSegmentation rounds its percentages


def first_sample(name, **changes):
    return DATASETS.build(dict(shrunk(name).val_dataloader.dataset, **changes))[0]["data_samples"]


def band_labels(sample, count):
    found = Segments.unpack(sample.gt_segments)
    return found.semantic(-1)[0, :: 96 // count].tolist(), found


@pytest.fixture
def cityscapes():
    for split in ("train", "val", "test"):
        save(f"data/cityscapes/leftImg8bit/{split}/bad_ems/{FRAME}_leftImg8bit.png", photo())
        save(
            f"data/cityscapes/gtFine/{split}/bad_ems/{FRAME}_gtFine_instanceIds.png",
            bands(CITYSCAPES_IDS, np.uint16),
        )
    return Path("data/cityscapes")


@pytest.mark.parametrize("tool", ["ours", "official", "official with train ids"])
def test_cityscapes_loads_however_it_was_prepared(cityscapes, tool):
    from cityscapesscripts.preparation.createPanopticImgs import convert2panoptic

    changes = {}
    if tool == "ours":
        assert run("prepare-dataset", "cityscapes", cityscapes) == 0
    else:
        convert2panoptic(str(cityscapes / "gtFine"), useTrainId="train" in tool, setNames=["val"])
    if "train" in tool:
        stem = "gtFine/cityscapes_panoptic_val_trainId"
        changes = dict(ann_file=f"{stem}.json", data_prefix=dict(img="leftImg8bit/val", seg=stem))
    labels, found = band_labels(first_sample(CITYSCAPES, **changes), 8)
    assert labels == [0, 10, 13, 13, 13, 11, -1, -1]
    assert len(found) == 6 and found.crowd.tolist() == [False, False, True, False, False, False]


def test_cityscapes_from_download_to_metrics_and_submission(cityscapes):
    run("prepare-dataset", "cityscapes", cityscapes)
    assert run("check-dataset", CITYSCAPES, "--samples", 0) == 0
    # The sky is taken for road in the labels, and one of two cars is missed in the segments.
    labels, segment_values = [0, 0, 13, 13, 13, 11, 11, 0], [0, 10, 19, 1013, 19, 2011, 19, 19]
    iou = (1 / 2 + 0 + 1 + 1) / 4
    assert train_and_test(f"{CITYSCAPES}_semantic", labels)[1] == figures(mIoU=iou)
    checkpoint, metrics = train_and_test(CITYSCAPES, labels, segment_values)
    assert metrics == figures(PQ=(3 + 2 / 3) / 4, AP=(1 / 2 + 1) / 2, mIoU=iou)

    shutil.rmtree(cityscapes / "gtFine")
    evaluate_model(shrunk(f"{CITYSCAPES}_test"), checkpoint, "out")
    assert load_json("out/panoptic/predictions.json")["annotations"][0]["image_id"] == FRAME
    assert (
        Path(f"out/semantic/{FRAME}.png").is_file() and Path(f"out/instance/{FRAME}.txt").is_file()
    )


def test_the_official_scripts_score_our_cityscapes_submission_as_we_do(cityscapes, monkeypatch):
    from cityscapesscripts.evaluation import evalPanopticSemanticLabeling as panoptic
    from cityscapesscripts.evaluation import evalPixelLevelSemanticLabeling as semantic
    from cityscapesscripts.preparation.createPanopticImgs import convert2panoptic

    convert2panoptic(str(cityscapes / "gtFine"), setNames=["val"])
    values = np.roll(bands([0, 10, 19, 1013, 2013, 3011, 4013, 5011], np.int32), 2, 1)
    things = torch.tensor([1013, 2013, 3011, 4013, 5011])
    sample = first_sample(CITYSCAPES).to_dict() | dict(
        pred_panoptic_seg=dict(sem_seg=torch.tensor(values)[None]),
        pred_sem_seg=dict(sem_seg=torch.tensor(values % 1000 % 19)[None]),
        pred_instances=dict(
            masks=torch.tensor(values) == things[:, None, None],
            labels=things % 1000,
            scores=torch.linspace(0.5, 0.9, 5),
        ),
    )
    ours = {}
    for metric in (KMaXMetric("cityscapes"), CityscapesSubmission("out")):
        metric.dataset_meta = known_classes.cityscapes().metainfo()
        metric.process(None, [sample])
        ours |= metric.evaluate(1)
    assert all(5 < ours[key] < 95 for key in ("PQ", "AP", "mIoU"))

    truth = cityscapes / "gtFine"
    stem = str(truth / "cityscapes_panoptic_val")
    result = panoptic.evaluatePanoptic(
        f"{stem}.json", stem, "out/panoptic/predictions.json", "out/panoptic/predictions", "pq.json"
    )
    assert ours["PQ"] == pytest.approx(100 * result["All"]["pq"])

    instance, ids_file = instance_evaluator(), str(next(truth.glob("val/*/*instanceIds.png")))
    settings = dict(
        predictionPath=str(Path("out/instance").resolve()),
        gtInstancesFile="gt.json",
        JSONOutput=False,
    )
    for key, value in settings.items():
        monkeypatch.setattr(instance.args, key, value)
    monkeypatch.setattr(instance, "writeDict2JSON", lambda *_: None)  # it fails under NumPy 2
    result = instance.evaluateImgLists([f"out/instance/{FRAME}.txt"], [ids_file], instance.args)
    assert ours["AP"] == pytest.approx(100 * result["averages"]["allAp"])

    labels_file = ids_file.replace("instanceIds", "labelIds")
    save(
        labels_file, bands([key if key < 1000 else key // 1000 for key in CITYSCAPES_IDS], np.uint8)
    )
    monkeypatch.setattr(semantic.args, "exportFile", "scores/iou.json")
    result = semantic.evaluateImgLists([f"out/semantic/{FRAME}.png"], [labels_file], semantic.args)
    assert ours["mIoU"] == pytest.approx(100 * result["averageScoreClasses"])


def test_a_real_cityscapes_frame_without_images_or_categories():
    stem = "gtFine/cityscapes_panoptic_dummy_trainId"
    folders = dict(img="leftImg8bit", seg=stem)
    root = real_data("data/cityscapes")
    sample = first_sample(
        CITYSCAPES, data_root=str(root), ann_file=f"{stem}.json", data_prefix=folders
    )
    found, infos = (
        Segments.unpack(sample.gt_segments),
        load_json(root / f"{stem}.json")["annotations"][0]["segments_info"],
    )
    assert found.labels.tolist() == [info["category_id"] for info in infos]
    assert found.areas().tolist() == [info["area"] for info in infos]


@pytest.fixture
def ade20k():
    root = Path("data/ADEChallengeData2016")
    instances = np.dstack(
        [
            bands([0, 0, 1, 1, 100, 0], np.uint8),
            bands([0, 0, 1, 2, 3, 0], np.uint8),
            bands([0], np.uint8),
        ]
    )
    for split in ("training", "validation"):
        save(root / "images" / split / "ADE_1.jpg", photo())
        save(root / "annotations" / split / "ADE_1.png", bands([0, 1, 8, 8, 150, 8], np.uint8))
        save(root / "annotations_instance" / split / "ADE_1.png", instances)
    assert run("prepare-dataset", "ade20k", root) == 0
    return root


def test_ade20k_from_download_to_metrics(ade20k):
    sample = first_sample(ADE20K)
    labels, found = band_labels(sample, 6)
    assert labels == [-1, 0, 7, 7, 149, -1] and len(found) == 4
    assert sample.gt_sem_seg.sem_seg[0, 0, ::16].tolist() == [-1, 0, 7, 7, 149, 7]
    # The last band is taken for wall in the labels, and one of two beds is missed in the segments.
    labels, segment_values = [0, 0, 7, 7, 149, 0], [150, 0, 1007, 150, 2149, 150]
    iou = (1 / 2 + 2 / 3 + 1) / 3
    assert train_and_test(f"{ADE20K}_semantic", labels)[1] == figures(mIoU=iou)
    _, metrics = train_and_test(ADE20K, labels, segment_values)
    assert metrics == figures(PQ=(2 + 2 / 3) / 3, AP=(51 / 101 + 1) / 2, mIoU=iou)


@pytest.mark.parametrize("tool", ["mmdetection", "detectron2"])
def test_ade20k_loads_in_other_tools_orders_and_spellings(ade20k, tool):
    path = ade20k / "ade20k_panoptic_val.json"
    document = load_json(path)
    if tool == "mmdetection":
        names, ours = ADE20KPanopticDataset.METAINFO["classes"], known_classes.ade20k().names
        document["categories"] = [
            dict(id=i, name=name, isthing=int(i < 100)) for i, name in enumerate(names)
        ]
        for info in document["annotations"][0]["segments_info"]:
            info["category_id"] = names.index(ours[info["category_id"]])
    else:
        for category in document["categories"]:
            category["name"] += ", or so"
    path.write_text(json.dumps(document))
    assert band_labels(first_sample(ADE20K), 6)[0] == [-1, 0, 7, 7, 149, -1]


def test_coco_from_download_to_metrics_submission_and_pseudo_labels():
    for split in ("train2017", "val2017", "test2017", "unlabeled2017"):
        save(f"data/coco/{split}/000000000009.jpg", photo())
    for split in ("train2017", "val2017"):
        writer = PanopticWriter(
            Path(f"data/coco/annotations/panoptic_{split}.json"), known_classes.coco()
        )
        truth = segments(bands([1, 2], np.int16), [0, 132])
        writer.write_json([writer.write_mask(9, "000000000009.jpg", "000000000009", truth)])
    images = [dict(id=9, file_name="000000000009.jpg", height=48, width=96)]
    person = dict(image_id=9, category_id=1, segmentation=[[0, 0, 48, 0, 48, 48, 0, 48]])
    common = dict(images=images, categories=[dict(id=1, name="person")])
    Path("data/coco/annotations/instances_val2017.json").write_text(
        json.dumps(dict(common, annotations=[person]))
    )
    Path("data/coco/annotations/image_info_test-dev2017.json").write_text(json.dumps(common))

    # Two thirds of the person are found, which passes 4 of AP's 10 thresholds.
    checkpoint, metrics = train_and_test(R50, [0, 132, 132], [1000, 132, 132])
    assert metrics == figures(PQ=(2 / 3 + 3 / 4) / 2, AP=0.4, mIoU=(2 / 3 + 3 / 4) / 2)
    evaluate_model(shrunk(f"{R50}_test-dev"), checkpoint, "out")
    (entry,) = load_json("out/panoptic_test-dev2017_kmax_results.json")["annotations"]
    assert (
        entry["image_id"] == 9
        and Path("out/panoptic_test-dev2017_kmax_results", entry["file_name"]).is_file()
    )

    shrunk(R50).dump("shrunk.py")
    out = "data/coco/annotations/pseudo_labels.json"
    assert (
        run("pseudo-label", "shrunk.py", checkpoint, "data/coco/unlabeled2017", "--out", out) == 0
    )
    cfg = shrunk(R50.replace("r50", "convnext-l") + "_pseudo-labels")
    assert len(DATASETS.build(cfg.train_dataloader.dataset)) == 2
    assert train_model(cfg, "both").name == "iter_2.pth"

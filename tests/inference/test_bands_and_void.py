"""Scenes as a satellite would write them: five bands of 16 bits, with a corner of no data."""

import json
import shutil
from fractions import Fraction
from pathlib import Path

import numpy as np
import onnx_predict
import pytest
import torch
from mmengine.registry import DATASETS, DefaultScope
from PIL import Image

from mmkmax.apis import KMaXInferencer, evaluate_model, load_config, predict_files, save_model
from mmkmax.datasets import KMaXPanopticDataset
from mmkmax.datasets.transforms import LoadImageFromFile, LoadSemanticLabels
from mmkmax.errors import InputError
from mmkmax.evaluation import KMaXMetric
from mmkmax.export.onnx_export import _settings
from mmkmax.files.video import video_writer
from mmkmax.predictors import is_composed
from mmkmax.structures import resolve_classes
from tests.support import SMALL, load_json, named_classes, run, segments
from tests.tiffs import write_with_gdal
from tests.weights.saved_support import STORED, WEIGHTS, tiny_config

BANDS, RANGE = (5, 2, 3), (0, 2040)
CORNER = np.s_[:30, :40]


def write_scene(path, source):
    """Returns its RGB bytes, black where it has no data."""
    rgb = np.array(Image.open(source))
    samples = rgb[..., [2, 1, 2, 1, 0]] * np.int16(8)
    samples[..., 0], samples[CORNER], rgb[CORNER] = 30000, -9999, 0
    write_with_gdal(path, samples, nodata=-9999, interleave="band")
    return rgb


@pytest.fixture
def data():
    """The tiny model's two scenes, as an imported folder."""
    document, folder = load_json(STORED / "data/scenes.json"), Path("data")
    shutil.copytree(STORED / "data/scenes", folder / "train")
    (folder / "train_images").mkdir()
    for image in document["images"]:
        source = STORED / "data/scenes_images" / image["file_name"]
        image["file_name"] = f"{source.stem}.tif"
        write_scene(folder / "train_images" / image["file_name"], source)
    (folder / "train.json").write_text(json.dumps(document))
    (folder / "import.json").write_text(json.dumps(dict(bands=BANDS)))
    return folder


def reading_config(**options):
    reading = {"test_dataloader.dataset.bands": BANDS, "test_dataloader.dataset.value_range": RANGE}
    return tiny_config(reading | options)


def test_new_config_records_the_bands_and_training_ignores_the_void(data, capsys):
    command = "new-config", "--base", SMALL, "--data", data, "--out", "mine.py"
    assert run(*command, "--bands", 1, 2, 6) == 1
    assert "0000.tif: it has 5 band(s)" in capsys.readouterr().err
    assert run(*command, "--background", "other") == 0
    settings = load_config("mine.py").train_dataloader.dataset
    assert tuple(settings.bands) == BANDS
    assert 0 <= settings.value_range[0] < settings.value_range[1] <= RANGE[1]
    assert not is_composed([DATASETS.build(settings)[0]["data_samples"]])
    loaded = DATASETS.build(dict(settings, pipeline=settings.pipeline[:2]))[0]
    assert not loaded["segments"].ids[CORNER].any()
    assert (loaded["segments"].ids == 0).sum() == 30 * 40


def test_a_stock_models_samples_keep_the_bands_for_their_pictures(data):
    base = "mmseg::fcn/fcn_r18-d8_4xb2-80k_cityscapes-512x1024.py"
    assert run("new-config", "--base", base, "--data", data, "--out", "peer.py") == 0
    settings = load_config("peer.py").test_dataloader.dataset
    with DefaultScope.overwrite_default_scope("mmseg"):
        sample = DATASETS.build(settings)[0]["data_samples"]
    assert sample.bands == BANDS


def test_semantic_labels_are_void_there_too(data):
    results = LoadImageFromFile()(
        dict(img_path=data / "train_images/0000.tif", value_range=RANGE, seg_map_path="labels.png")
    )
    Image.new("L", results["ori_shape"][::-1], 1).save("labels.png")
    labels = LoadSemanticLabels(2, void=255)(results)["gt_seg_map"]
    assert (labels[CORNER] == 255).all() and (labels == 255).sum() == 30 * 40


def test_scores_ignore_the_labels_of_void_pixels(data):
    files = dict(data_root="data", ann_file="train.json")
    files["data_prefix"] = dict(img="train_images", seg="train")
    cfg = reading_config(**{f"test_dataloader.dataset.{key}": one for key, one in files.items()})
    scores = evaluate_model(cfg, WEIGHTS, "work")
    for path in (data / "train").iterdir():
        mask = np.array(Image.open(path))
        mask[CORNER] = mask[-1, -1]
        path.unlink()
        Image.fromarray(mask).save(path)
    np.testing.assert_equal(evaluate_model(cfg, WEIGHTS, "work"), scores)
    assert scores["mIoU"] > 0


def test_what_any_model_finds_in_the_void_is_not_scored():
    """One thing is found exactly but for its void part, and another lies wholly in the void."""
    found = torch.tensor([[1000] * 6 + [2000] * 2])
    instances = dict(labels=torch.tensor([0, 0]), scores=torch.tensor([0.5, 0.9]))
    sample = dict(
        gt_segments=segments([[1, 1, 0, 0, 0, 0, 0, 0]], [0]).pack(),
        gt_void=np.arange(8)[None] >= 2,
        pred_panoptic_seg=dict(sem_seg=found[None]),
        pred_instances=dict(instances, masks=torch.stack([found == 1000, found == 2000])),
    )
    metric = KMaXMetric()
    metric.dataset_meta = resolve_classes(named_classes("a", things="a")).metainfo()
    metric.process(None, [sample])
    scores = metric.evaluate(1)
    assert (scores["PQ"], scores["AP"]) == pytest.approx((100, 100))


@pytest.mark.parametrize("tta", [False, dict(scales=[1])])
def test_a_saved_model_takes_its_bands_and_predicts_nothing_in_the_void(tta):
    save_model(reading_config(), WEIGHTS, "model")
    rgb = write_scene("a.tif", STORED / "data/scenes_images/0000.png")
    inferencer = KMaXInferencer("model", device="cpu", tta=tta)
    found, plain = (inferencer(one)["predictions"][0] for one in ("a.tif", rgb[..., ::-1]))

    def labels(result):
        return np.array([-1, *(one["label"] for one in result["segments"])])[result["segment_ids"]]

    expected = labels(plain)
    assert (expected[CORNER] >= 0).any()
    expected[CORNER] = -1
    np.testing.assert_array_equal(labels(found), expected)
    areas = np.bincount(found["segment_ids"].ravel())[1:].tolist()
    assert [one["area"] for one in found["segments"]] == areas

    in_example = onnx_predict.read_image("a.tif", _settings(inferencer.model))
    np.testing.assert_array_equal(in_example.data, rgb)
    np.testing.assert_array_equal(in_example.mask, np.ma.getmask(inferencer.read("a.tif")))
    with pytest.raises(InputError, match=r"0000\.png: it has 3 band"):
        inferencer(STORED / "data/scenes_images/0000.png")


def test_predict_writes_no_segment_in_the_void(data):
    save_model(reading_config(), WEIGHTS, "model")
    for out, flags in dict(plain=["--write", "csv"], clusters=["--show-clusters"]).items():
        assert run("predict", "model", data / "train_images", "--out-dir", out, *flags) == 0
        mask = np.array(Image.open(f"{out}/predictions/0000.png"))
        assert mask.any() and not mask[CORNER].any()


def test_an_unlabelled_dataset_is_predicted_without_its_void(data):
    inferencer = KMaXInferencer(reading_config(), WEIGHTS, "cpu")
    spec, folders = inferencer.input, dict(img="data/train_images")
    dataset = KMaXPanopticDataset(
        None, folders, pipeline=spec.loading + spec.steps, test_mode=True, **spec.reading._asdict()
    )
    (sample,) = inferencer.forward(inferencer.collate_fn([dataset[0]]))
    ids = inferencer.segments_of(sample).ids
    assert ids.any() and not ids[CORNER].any()


def test_pseudo_labels_take_the_models_bands(data):
    save_model(reading_config(), WEIGHTS, "model")
    assert run("predict", "model", data / "train_images", "--out-dir", "predicted") == 0
    assert run("pseudo-label", "model", data / "train_images", "--out", "pseudo.json") == 0
    found, expected = (Image.open(f"{one}/0000.png") for one in ("pseudo", "predicted/predictions"))
    np.testing.assert_array_equal(found, expected)


def test_a_videos_frames_take_the_models_bands():
    with video_writer(Path("red.mp4"), Fraction(5)) as write:
        write(np.full((32, 32, 3), (200, 0, 0), np.uint8))
    config = tiny_config({"test_dataloader.dataset.bands": (2, 3, 1)})
    predict_files(KMaXInferencer(config, WEIGHTS, "cpu"), "red.mp4", "out", write=["yolo"])
    frame = np.array(Image.open("out/frames/red/000000.jpg"))
    assert frame.mean((0, 1)) == pytest.approx([0, 0, 200], abs=10)

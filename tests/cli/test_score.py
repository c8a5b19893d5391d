import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from mmkmax.structures import resolve_classes
from tests.evaluation.support import save_labels, save_panoptic, strip
from tests.support import load_json, named_classes, run, segments

FOLDERS = "--gt-dir", "truth", "--pred-dir", "found"
FILES = "--gt-json", "truth.json", "--pred-json", "found.json"


def score(*flags):
    assert run("score", *FOLDERS, *flags, "--out", "out/m.json") == 0
    return load_json("out/m.json")


def test_explaining_changes_no_figure_and_is_hinted_at(capsys):
    save_panoptic("truth", [strip("~~aabb"), strip("~~~~xx")])
    save_panoptic("found", [strip("~~aaaa"), strip("~~~~xx")])
    plain = score(*FILES)
    assert "--explain" in capsys.readouterr().out and len(list(Path("out").iterdir())) == 1

    Path("photographs").mkdir()
    for name in ("0.png", "1.png"):
        Image.new("RGB", (6, 1)).save(Path("photographs", name))
    assert score(*FILES, "--report", "--images", "photographs") == plain
    assert "Where PQ's points went" in capsys.readouterr().out
    explained = load_json("out/m_explained.json")
    assert explained["errors"]["merged"]["PQ if mended"] == 100
    assert explained["errors_by_class"]["misses"]["cat"]["merged"] == 2
    assert explained["margins"]["PQ"]["value"] == plain["PQ"]
    assert Path("out/report.html").read_text(encoding="utf-8").count("<img") == 3


def test_class_masks_give_miou_alone():
    save_labels("truth/a/1.png", [[0, 0, 1, 1, 255]])
    save_labels("found/a/1.png", [[0, 1, 1, 255, 0]])
    expected = pytest.approx(dict(mIoU=100 * (1 / 2 + 1 / 3) / 2))
    assert score() == expected
    assert score("--classes", "road", "car", "bus", "--report") == expected
    assert load_json("out/m_explained.json")["confusion"]["road"] == dict(road=1, car=1)


@pytest.mark.parametrize(
    ("truth", "found", "flags"),
    [
        ([1, 2, 0], [0, 1, 1], ["--reduce-zero-label", "gt"]),
        ([1, 2, 0], [1, 2, 2], ["--reduce-zero-label", "both"]),
        ([0, 1, 11], [0, 1, 1], ["--ignore-index", 11]),
        ([0, 1, 1], [2, 0, 0], ["--pred-classes", "car", "bus", "road"]),
    ],
)
def test_the_conventions_of_class_masks(truth, found, flags):
    save_labels("truth/1.png", [truth])
    save_labels("found/1.png", [found])
    assert score("--classes", "road", "car", *flags) == dict(mIoU=100)


def test_panoptic_coco_predictions_against_cityscapes_masks(capsys):
    save_labels("truth/city/0_gtFine_labelTrainIds.png", [[11, 12, 13, 13]])
    save_labels("truth/city/0_gtFine_labelIds.png", [[24, 25, 26, 26]])
    save_panoptic("found", [segments([[1, 2, 3, 3]], [0, 0, 2])], resolve_classes("coco"))
    flags = "--pred-json", "found.json", "--classes", "cityscapes"
    flags += "--suffixes", "_gtFine_labelTrainIds.png", ".jpg"
    assert score(*flags) == dict(mIoU=50)
    assert "9 of the dataset's 19 classes match" in capsys.readouterr().out
    Path("map.json").write_text('{"person": ["person", "rider"]}')
    assert score(*flags, "--class-map", "map.json") == dict(mIoU=100)


def test_class_masks_against_panoptic_truth():
    save_panoptic("truth", [strip("~abx")])
    save_labels("found/0.png", [[0, 1, 1, 2]])
    assert score("--gt-json", "truth.json") == dict(mIoU=100)


def test_a_class_map_between_panoptic_files(capsys):
    save_panoptic("truth", [strip("~~ax")])
    classes = resolve_classes(named_classes("pet", "cloud", things=("pet", "cloud")))
    save_panoptic("found", [segments([[1, 2, 3, 4]], [1, 1, 0, 0])], classes)
    assert run("score", *FOLDERS, *FILES) == 1 and "--class-map" in capsys.readouterr().err
    Path("map.json").write_text('{"pet": ["cat", "dog"], "cloud": "sky"}')
    assert set(score(*FILES, "--class-map", "map.json").values()) == {100}


def test_unannotated_images_can_be_skipped(capsys):
    path, _ = save_panoptic("truth", [strip("~a"), strip("~a")])
    save_panoptic("found", [strip("~a")])
    document = load_json(path)
    path.write_text(json.dumps(dict(document, annotations=document["annotations"][:1])))
    assert run("score", *FOLDERS, *FILES) == 1 and "no annotation" in capsys.readouterr().err
    assert score(*FILES, "--unannotated", "skip")["PQ"] == 100


@pytest.mark.parametrize(
    ("truth", "flags", "cause"),
    [
        ([0, 255], [], "the labels are 0 and 255"),
        ([0, 2], ["--classes", "a", "b"], "the label 2 is out of range"),
        ([0, 1, 1], [], "is not that of the ground truth"),
        ([0, 1], ["--boundary"], "boundary PQ needs panoptic"),
        ([0, 1], ["--boundary-ratio", 0], "between 0 and 1"),
        ([0, 1], ["--pred-json", "found.json"], "--classes"),
        ([0, 1], ["--pred-json", "found.json", "--pred-classes", "a", "b"], "do not apply"),
        ([0, 1], ["--suffixes", ".png", "_other.png"], "no prediction for 0_other.png"),
        ([0, 1], ["--report", "found.json"], "must be an .html file"),
        ([0, 1], ["--images", "truth"], "--report"),
    ],
)
def test_what_cannot_be_scored_is_refused(truth, flags, cause, capsys):
    save_labels("truth/0.png", [truth])
    save_panoptic("found", [strip("~a")])
    save_labels("found/0.png", np.zeros((1, 2)))
    assert run("score", *FOLDERS, *flags) == 1 and cause in capsys.readouterr().err

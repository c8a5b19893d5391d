import os
import signal
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image

from mmkmax.apis import KMaXInferencer, score_predictions
from mmkmax.errors import InputError
from mmkmax.files.prediction_folder import PredictionFolder
from tests.support import load_json, run
from tests.trained import RECIPES


@pytest.fixture
def predict(project, checkpoint):
    return lambda source, out: run("predict", project.config, checkpoint, source, "--out-dir", out)


def save_images(*names, size=(9, 9)):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.new("RGB", size).save(name)


def save_video(name, frames, rate=5):
    writer = cv2.VideoWriter(name, cv2.VideoWriter.fourcc(*"MJPG"), rate, (96, 64))
    for index in range(frames):
        writer.write(np.full((64, 96, 3), 40 * index, np.uint8))
    writer.release()


def listed(folder):
    """The masks in the JSON, which must be just those on disk, and must read as a dataset."""
    document, masks = Path(folder, "predictions.json"), Path(folder, "predictions")
    names = sorted(entry["file_name"] for entry in load_json(document)["annotations"])
    assert names == sorted(str(path.relative_to(masks)) for path in masks.rglob("*.png"))
    score_predictions(document, masks, document, masks)
    return names


def test_predict_reports_a_bad_file_and_does_the_rest(project, checkpoint, capsys):
    for name in ("a/same.png", "b/same.png", "b/same.JPG"):
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        Image.open(project.data.images / "0000.png").save(Path("in", name))
    Path("in/a/broken.jpg").write_text("not a picture")
    Path("in/a/broken.mp4").write_text("not a video")
    for _ in range(2):  # the second run must not read the first one's results
        assert run("predict", project.config, checkpoint, "in", "--out-dir", "in/out") == 1
        errors = capsys.readouterr().err
        assert "broken.jpg: the image" in errors and "broken.mp4: the video" in errors
        names = [
            entry["file_name"] for entry in load_json("in/out/predictions.json")["annotations"]
        ]
        assert names == ["a/same.png", "b/same.JPG.png", "b/same.png.png"]


@pytest.mark.parametrize("rate", [5, 29.97, 119.937])
def test_video_keeps_its_frames_and_rate(predict, rate):
    save_video("clip.avi", 3, rate)
    assert predict("clip.avi", "out") == 0 and len(listed("out")) == 3
    video = cv2.VideoCapture("out/pictures/clip.mp4")
    assert video.get(cv2.CAP_PROP_FRAME_COUNT) == 3
    assert video.get(cv2.CAP_PROP_FPS) == pytest.approx(rate, abs=0.01)

    save_video("clip.avi", 1)
    assert predict("clip.avi", "out") == 0 and listed("out") == ["clip/000000.png"]


def test_a_video_and_its_extracted_frames_get_their_own_masks(predict):
    save_images("in/clip/000000.jpg")
    save_video("in/clip.avi", 1)
    assert predict("in", "out") == 0
    assert listed("out") == ["clip.avi/000000.png", "clip/000000.png"]


@pytest.mark.parametrize("head", RECIPES)
def test_each_head_writes_each_format(trained, head):
    config, checkpoint, val = trained(head)
    flags = "--write", "coco", "labelme", "--write", "yolo", "geojson", "csv", "--pixel-size", 2
    assert (
        run("predict", config, checkpoint, val.images / "0000.png", "--out-dir", "p", *flags) == 0
    )
    (annotation,) = load_json("p/predictions.json")["annotations"]
    areas = [info["area"] for info in annotation["segments_info"]]
    assert areas and [one["area"] for one in load_json("p/instances.json")["annotations"]] == areas
    rows = Path("p/segments.csv").read_text(encoding="utf-8").splitlines()[1:]
    assert [int(row.split(",")[5]) / 4 for row in rows] == areas
    assert len(Path("p/yolo/labels/0000.txt").read_text().splitlines()) == len(areas)
    assert len(load_json("p/labelme/0000.json")["shapes"]) >= len(areas)
    assert len(load_json("p/geojson/0000.geojson")["features"]) == len(areas)


def test_runs_into_one_folder_add_up(predict):
    save_images("1.jpg", "001.jpg")  # both would have the id 1
    for name in ("1.jpg", "001.jpg", "001.jpg"):
        assert predict(name, "out") == 0
    assert listed("out") == ["001.png", "1.png"]


def test_ids_are_integers_even_in_a_folder_that_had_text(predict):
    save_images("a.jpg"), save_video("b.avi", 2)
    assert predict("a.jpg", "out") == 0
    Path("out/predictions.journal").unlink()
    path = Path("out/predictions.json")
    path.write_text(path.read_text().replace(str(load_json(path)["images"][0]["id"]), '"a"'))
    assert predict("b.avi", "out") == 0 and len(listed("out")) == 3
    assert {type(one["image_id"]) for one in load_json(path)["annotations"]} == {int}


@pytest.mark.parametrize("source", ["in", "in/a.jpg", "in/pictures/a.jpg", "link/a.jpg"])
def test_the_users_pictures_are_never_replaced(predict, source, capsys):
    save_images("in/a.jpg", "in/pictures/a.jpg", "in/b.jpg")
    Path("link").mkdir()
    Path("link/a.jpg").symlink_to("../in/pictures/a.jpg")
    assert predict("in/b.jpg", "in") == 0  # an earlier run does not make the whole folder ours
    assert predict(source, "in") == 1
    assert "in/pictures/a.jpg: results would overwrite" in capsys.readouterr().err
    assert Image.open("in/pictures/a.jpg").size == (9, 9)


def test_only_earlier_results_are_left_out_of_the_inputs(predict):
    save_images("in/a.jpg", "in/pictures/z.jpg")
    for _ in range(2):
        assert predict("in", "in") == 0 and listed("in") == ["a.png", "pictures/z.png"]


@pytest.mark.parametrize(
    "text", ['{"mine": 1}', '{"images": [], "annotations": [], "categories": []}']
)
def test_another_json_file_is_not_replaced(predict, text):
    save_images("a.jpg")
    Path("predictions.json").write_text(text)
    assert predict("a.jpg", ".") == 1 and Path("predictions.json").read_text() == text


def test_a_terminated_run_keeps_its_results(predict, monkeypatch):
    save_images("in/a.jpg", "in/b.jpg")
    original, calls = KMaXInferencer.predict_results, []

    def predict_or_stop(self, batch, plain):
        if calls:
            os.kill(os.getpid(), signal.SIGTERM)
        calls.append(batch)
        return original(self, batch, plain)

    monkeypatch.setattr(KMaXInferencer, "predict_results", predict_or_stop)
    with pytest.raises(SystemExit, match="143"):
        predict("in", "out")
    assert listed("out") == ["a.png"]


def test_a_result_that_cannot_be_written_does_not_cost_the_next_one(predict, monkeypatch, capsys):
    write = PredictionFolder.write_mask

    def write_but_one(self, name, *rest, **details):
        if name == "b.png":
            raise InputError("b.png: too many segments")
        return write(self, name, *rest, **details)

    monkeypatch.setattr(PredictionFolder, "write_mask", write_but_one)
    save_images("in/a.png", "in/b.png", "in/c.png")
    assert predict("in", "out") == 1
    assert listed("out") == ["a.png", "c.png"] and "b.png: too many" in capsys.readouterr().err

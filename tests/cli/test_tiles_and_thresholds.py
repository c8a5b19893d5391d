import re

import numpy as np
import pytest
from PIL import Image

from mmkmax.apis import KMaXInferencer, evaluate_model, load_config
from mmkmax.evaluation.explain.reliability import Reliability
from mmkmax.evaluation.metrics.panoptic_quality import match_segments
from mmkmax.fitting.thresholds import ThresholdSearch
from mmkmax.models import KMaXDeepLab
from tests.support import run, segments, small_model

ZOOM = "test_dataloader.dataset.pipeline.1.zoom"


def test_a_tile_gives_what_that_part_of_the_image_gives_alone(project, checkpoint):
    parts = [np.array(Image.open(project.data.images / f"000{n}.png"))[..., ::-1] for n in (0, 1)]
    tiled = KMaXInferencer(load_config(project.config, {ZOOM: "native"}), checkpoint)
    (whole,) = tiled(np.hstack(parts))["predictions"]
    alone = KMaXInferencer(project.config, checkpoint)(parts)["predictions"]

    def names(result):
        return np.array(["", *(one["name"] for one in result["segments"])])[result["segment_ids"]]

    assert (names(whole)[:, :70] == names(alone[0])[:, :70]).all()  # the first tile's core
    assert (names(whole)[:, -70:] == names(alone[1])[:, -70:]).all()
    assert [one["name"] for one in whole["segments"]].count("sky") == 1


def test_tiles_in_training_and_in_all_three_scores(project, checkpoint):
    zoom = "train_dataloader.dataset.pipeline.2.zoom=2"
    assert run("train", project.config, "--cfg-options", zoom, "train_cfg.max_iters=1") == 0
    plain, tiled = (
        evaluate_model(load_config(project.config, {ZOOM: zoom}), checkpoint, "out")
        for zoom in (1, "native")  # the images are one tile
    )
    assert (tiled["PQ"], tiled["mIoU"]) == (plain["PQ"], plain["mIoU"]) and tiled["AP"] > 10


def test_fitted_thresholds_give_the_promised_score_from_one_pass(
    project, checkpoint, monkeypatch, capsys
):
    calls, forward = [], KMaXDeepLab.logits
    monkeypatch.setattr(KMaXDeepLab, "logits", lambda *args: calls.append(1) or forward(*args))
    spoilt = "model.merger.min_stuff_area=5000"
    assert run("fit-thresholds", project.config, checkpoint, "--cfg-options", spoilt) == 0
    said = capsys.readouterr().out
    before, after = map(float, re.search(r"([\d.]+) now, ([\d.]+) fitted", said).groups())
    assert len(calls) == 5 and after > before + 20 and "optimistic" in said
    options = {key: float(value) for key, value in re.findall(r"(model\.merger\.\w+)=(\S+)", said)}
    metrics = evaluate_model(load_config(project.config, options), checkpoint, "out")
    assert metrics["PQ"] == pytest.approx(after, abs=0.05)


def test_outputs_that_do_not_fit_the_memory_are_computed_again(project, checkpoint, capsys):
    command = "fit-thresholds", project.config, checkpoint, "--images", 3
    assert run(*command) == 0
    roomy = capsys.readouterr().out
    one_image = 4 * 32 * (17 * 25 + 7)  # bytes of each query's mask and classes
    assert run(*command, "--memory", 1.5 * one_image / 1e9) == 0
    note, _, rest = capsys.readouterr().out.partition("\n")
    assert "again on 2 image(s)" in note and rest == roomy


@pytest.mark.parametrize(("asked", "used"), [(1, 1), (4, 4), (9, 5)])
def test_thresholds_are_fitted_on_as_many_images_as_asked(project, checkpoint, capsys, asked, used):
    blind = "model.merger.min_thing_area=99999", "model.merger.min_stuff_area=99999"
    command = "fit-thresholds", project.config, checkpoint, "--images", asked
    assert run(*command, "--cfg-options", *blind) == 0
    said = capsys.readouterr().out
    assert f"PQ on {used} train" in said and "cannot be judged" in said
    assert "the val split is the training set" in said


def test_the_search_reaches_the_lowest_scores(monkeypatch):
    def quality(self, settings):  # only segments that score between 0.1 and 0.2 are right
        return [float(one.get("thing_threshold", 0.7) < 0.15) for one in settings]

    monkeypatch.setattr(ThresholdSearch, "quality", quality)
    assert ThresholdSearch(small_model(), None, [], 0).fit() == dict(thing_threshold=0.1)


def test_the_search_frees_stuff_that_is_both_small_and_unsure(monkeypatch):
    def quality(self, settings):
        limits = [
            (one.get("min_stuff_area", 256), one.get("stuff_threshold", 1)) for one in settings
        ]
        return [float(area < 10 and score < 0.3) for area, score in limits]

    monkeypatch.setattr(ThresholdSearch, "quality", quality)
    search = ThresholdSearch(small_model({"model.merger.min_stuff_area": 256}), None, [], 0)
    assert search.fit() == dict(min_stuff_area=0, stuff_threshold=0.2)


@pytest.mark.parametrize("options", [[ZOOM + "=0.5"], [ZOOM + "=2", ZOOM[:-4] + "overlap=1"]])
def test_bad_tiles_are_not_blamed_on_the_images(project, checkpoint, capsys, options):
    command = "predict", project.config, checkpoint, project.data.images, "--out-dir", "out"
    assert run(*command, "--cfg-options", *options) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search("`(zoom|overlap)` is", line)


@pytest.mark.parametrize("command", ["test", "predict", "fit-thresholds"])
@pytest.mark.parametrize("has_twin", [False, True])
def test_an_option_for_validation_alone_is_pointed_out(
    project, checkpoint, monkeypatch, command, has_twin
):
    warnings = []
    monkeypatch.setattr("mmkmax.configuration.resolving._warn", warnings.append)
    options = [ZOOM.replace("test", "val") + "=1", *[ZOOM + "=1"] * has_twin]
    inputs = [project.data.images, "--out-dir", "out"] * (command == "predict")
    assert run(command, project.config, checkpoint, *inputs, "--cfg-options", *options) == 0
    assert [ZOOM in one for one in warnings] == [True] * (not has_twin)


def test_reliability_ranks_right_against_wrong_and_leaves_out_the_forgiven():
    truth, found = (
        segments([[1, 2, 3, 4, 0]], [0] * 4),
        segments([[1, 2, 3, 4, 5]], [0, 0, 1, 1, 1]),
    )
    reliability = Reliability()
    reliability.add(match_segments(truth, found), np.array([0.95, 0.6, 0.65, 0.2, 0.99]))
    assert reliability.ranking() == 75
    assert reliability.rows()[2] == ["0.5 to 0.7", 2, pytest.approx(62.5), 50]

"""Each command with a saved model in place of a config and a checkpoint."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import patch

import pytest
import torch

from tests.support import load_json, run
from tests.weights.saved_support import STORED, WEIGHTS, tiny_text

IMAGES = STORED / "data/scenes_images"


@pytest.fixture(autouse=True)
def _config():
    Path("tiny.py").write_text(tiny_text())


def test_predict_gives_the_same_files():
    assert run("save-model", "tiny.py", WEIGHTS, "model") == 0
    assert run("predict", "model", IMAGES, "--out-dir", "after") == 0
    # An option may still stand between the arguments.
    assert run("predict", "tiny.py", WEIGHTS, "--out-dir", "before", IMAGES) == 0
    assert load_json("after/predictions.json")["annotations"][0]["segments_info"]
    for name in ("predictions.json", "predictions/0000.png", "pictures/0001.jpg"):
        assert Path("after", name).read_bytes() == Path("before", name).read_bytes()


def test_the_other_commands_take_it(saved, capsys, monkeypatch):
    quality = load_json(STORED / "metrics.json")["PQ"]
    assert run("test", saved, "--dataset", "tiny.py") == 0
    found = load_json("work_dirs/scenes/tiny/metrics.json")["PQ"]
    assert found == pytest.approx(quality, abs=0.1)

    assert run("pseudo-label", saved, IMAGES, "--out", "labels.json") == 0
    assert all(one["segments_info"] for one in load_json("labels.json")["annotations"])

    with patch("mmkmax.inference.export.export_onnx", return_value={}) as export:
        assert run("export", saved, "model.onnx") == 0
    weights = torch.load(WEIGHTS)["state_dict"]
    assert all(torch.equal(weights[k], one) for k, one in export.call_args[0][0].named_parameters())

    monkeypatch.setattr("mmkmax.measuring.cost.own_process", ThreadPoolExecutor)
    capsys.readouterr()
    assert run("compare", "--model", "mine", saved, "--dataset", "tiny.py", "--out-dir", "out") == 0
    assert f"{found:.1f}" in capsys.readouterr().out

    assert run("fit-thresholds", "tiny.py", saved) == 0
    assert f"{found:.1f} now" in capsys.readouterr().out

    change = "--cfg-options", "model.merger.thing_threshold=0.6"
    assert run("save-model", saved, "again", *change) == 0
    assert load_json("again/config.json")["model"]["merger"]["thing_threshold"] == 0.6


@pytest.mark.parametrize(
    "command",
    [
        "train MODEL",
        "test MODEL",
        "test tiny.py MODEL --dataset MODEL",
        "fit-thresholds MODEL",
        "check-dataset MODEL",
        "compare --model mine MODEL --out-dir out",
    ],
)
def test_a_command_that_needs_data_says_what_to_give(saved, command, capsys):
    assert run(*(saved if word == "MODEL" else word for word in command.split())) == 1
    assert f"error: {saved}: a saved model has no data" in capsys.readouterr().err


@pytest.mark.parametrize(
    "command, cause",
    [
        ("test tiny.py", "tiny.py is not a saved model, so a checkpoint must follow it"),
        ("predict tiny.py photo.jpg --out-dir out", "must follow it, and then the input"),
        ("save-model tiny.py", "required: folder"),
    ],
)
def test_a_config_still_needs_its_checkpoint(command, cause, capsys):
    with pytest.raises(SystemExit, match="2"):
        run(*command.split())
    assert cause in capsys.readouterr().err

"""Each command with a saved model in place of a config and a checkpoint."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import patch

import pytest
import torch

from mmkmax.apis import KMaXInferencer, load_config, save_model
from mmkmax.errors import InputError
from tests.support import load_json, run
from tests.weights.saved_support import STORED, WEIGHTS, tiny_config, tiny_text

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

    with patch("mmkmax.export.onnx_export.export_onnx", return_value={}) as export:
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
        ("predict my-modle a.jpg --out-dir out", "no such config file, shipped config or saved"),
        ("predict best.pth a.jpg --out-dir out", "best.pth: this is not a config, but a checkp"),
        ("predict . a.jpg --out-dir out", "this folder is neither a config nor a saved model"),
        ("test net.onnx", "but an exported graph"),
        ("test net.onnx best.pth", "but an exported graph"),
        ("predict model a.jpg b.jpg --out-dir out", "only one input; for several files, give"),
        ("predict net.onnx photos more --out-dir out", "only one input"),
    ],
)
def test_words_that_name_no_model_are_a_usage_error(command, cause, capsys):
    with pytest.raises(SystemExit, match="2"):
        run(*command.split())
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    "command, cause",
    [
        ("predict tiny.py run a.jpg --out-dir out", "its checkpoints, such as run/best_PQ_1.pth"),
        ("predict tiny.py . a.jpg --out-dir out", "neither a checkpoint nor a saved model"),
        ("test WEIGHTS tiny.py", "a checkpoint, which must come after its config"),
        ("export tiny.py tiny.py a.onnx", "a config, which must come before the checkpoint"),
        ("export tiny.py WEIGHTS a.onnx --tta", "a graph holds one view"),
        ("export tiny.py WEIGHTS a.onnx --whole --size 65 65 --cfg-options zoom=2", "drop `--size"),
        ("test tiny.py WEIGHTS --cfg-options model.merger.thing_threshold=70", "from 0 to 1"),
    ],
)
def test_a_mistake_is_named(command, cause, capsys):
    if "a.onnx" in command:
        pytest.importorskip("onnxruntime")
    Path("run").mkdir()
    Path("run/best_PQ_1.pth").touch()
    assert run(*(WEIGHTS if word == "WEIGHTS" else word for word in command.split())) == 1
    assert cause in capsys.readouterr().err


def test_mistakes_in_python_are_named(saved):
    with pytest.raises(InputError, match="not a config, but an exported graph"):
        load_config("net.onnx")
    with pytest.raises(InputError, match=r"`tta` is \[1, 1.5\], not a dict"):
        KMaXInferencer(saved, tta=[1, 1.5])


@pytest.mark.parametrize("threshold", [0.3, 1])
def test_predict_says_when_it_finds_nothing(saved, capsys, threshold):
    options = [f"model.merger.{kind}_threshold={threshold}" for kind in ("thing", "stuff")]
    assert run("predict", saved, IMAGES, "--out-dir", "out", "--cfg-options", *options) == 0
    assert ("no segment was found" in capsys.readouterr().out) == (threshold == 1)


@pytest.mark.parametrize("file, split", [(None, "training"), ("other.json", "validation")])
def test_the_card_does_not_call_training_images_validation(file, split):
    cfg = tiny_config({"train_dataloader.dataset.ann_file": file} if file else {})
    with patch("mmkmax.saved_model.scores._logged", return_value=dict(PQ=50.0)):
        assert save_model(cfg, WEIGHTS, "logged")["split"] == split
    with patch("mmkmax.apis.saving.evaluate_model", return_value=dict(PQ=50.0)):
        save_model(cfg, WEIGHTS, "tested", test=True)
    assert f"on the {split} split" in Path("tested/README.md").read_text()

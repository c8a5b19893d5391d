"""The files in `format_1` were written by commit 295cfb1, in /srv/project. Never rewrite them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

from tests.support import ROOT, load_json, run


@pytest.fixture(autouse=True)
def _stored(tmp_path):
    shutil.copytree(Path(__file__).with_name("format_1"), tmp_path, dirs_exist_ok=True)
    for path in tmp_path.glob("*.py"):  # they have absolute paths
        text = path.read_text().replace("/srv/project", str(tmp_path))
        path.write_text(text.replace("/srv/mmkmax", str(ROOT)))


@pytest.mark.parametrize("config", ["config.py", "dumped_config.py"])
def test_the_checkpoint_scores_as_it_did(config):
    assert run("test", config, "iter_120.pth", "--work-dir", "out") == 0
    stored = load_json("metrics.json")
    assert stored["PQ"] > 10 and load_json("out/metrics.json") == pytest.approx(stored, abs=0.1)


def test_the_run_resumes():
    longer = "--cfg-options", "train_cfg.max_iters=121"
    assert run("train", "config.py", "--work-dir", "run", "--resume", "iter_120.pth", *longer) == 0
    old, new = (torch.load(path)["state_dict"] for path in ("iter_120.pth", "run/iter_121.pth"))
    change = max((new[key] - old[key]).abs().max() for key in old if key.endswith("weight"))
    assert 0 < change < 0.01  # one step at the end of the decay


def test_the_predictions_are_scored_and_added_to():
    truth = "--gt-json", "data/scenes.json", "--gt-dir", "data/scenes"
    guess = "--pred-json", "predicted/predictions.json", "--pred-dir", "predicted/predictions"
    assert run("score", *truth, *guess, "--out", "scores.json") == 0
    assert load_json("scores.json")["PQ"] == pytest.approx(load_json("metrics.json")["PQ"])

    shutil.copy("data/scenes_images/0000.png", "new.png")
    assert run("predict", "config.py", "iter_120.pth", "new.png", "--out-dir", "predicted") == 0
    assert len(load_json("predicted/predictions.json")["images"]) == 3
    old, new = (np.array(Image.open(f"predicted/predictions/{n}.png")) for n in ("0000", "new"))
    assert (old == new).mean() > 0.999

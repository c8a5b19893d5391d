"""The files in `format_1_6de11fb` were written by that commit. Never rewrite them.

`export` has mosaics of drawn scenes, `data` is its import, and the configs are `new-config`'s.
`config.py` has tiles, flips and the seeded head, on a narrow backbone. The two paths that its
checkpoint recorded were changed to begin with /srv/project.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from mmengine.dataset import pseudo_collate
from mmengine.registry import DATASETS, init_default_scope
from PIL import Image

from mmkmax.apis import load_config, load_model
from tests.support import load_json, run

STORED = Path(__file__).with_name("format_1_6de11fb")
MODEL = "config.py", "iter_400.pth"


@pytest.fixture(autouse=True)
def _stored(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)


def pixels(path):
    return np.array(Image.open(path))


def test_the_checkpoint_scores_as_it_did():
    assert run("test", *MODEL, "--work-dir", "out") == 0
    stored, found = load_json("metrics.json"), load_json("out/metrics.json")
    del stored["mIoU"]  # that release gave unseeded things a class of stuff
    assert stored["PQ"] > 70 and stored["AP"] > 40
    assert {key: found[key] for key in stored} == pytest.approx(stored, abs=0.1)


def test_the_run_resumes():
    longer = "--cfg-options", "train_cfg.max_iters=401"
    assert run("train", "config.py", "--work-dir", "run", "--resume", MODEL[1], *longer) == 0
    old, new = (torch.load(path)["state_dict"] for path in (MODEL[1], "run/iter_401.pth"))
    change = max((new[key] - old[key]).abs().max() for key in old if key.endswith("weight"))
    assert 0 < change < 0.01  # one step at the end of the decay


def test_the_predictions_are_scored_and_added_to():
    truth = "--gt-json", "data/val.json", "--gt-dir", "data/val"
    guess = "--pred-json", "predicted/predictions.json", "--pred-dir", "predicted/predictions"
    assert run("score", *truth, *guess, "--out", "scores.json") == 0
    assert load_json("scores.json")["PQ"] == pytest.approx(load_json("metrics.json")["PQ"])

    shutil.copy("data/val_images/0002.jpg", "new.jpg")
    assert run("predict", *MODEL, "new.jpg", "--out-dir", "predicted") == 0
    assert len(load_json("predicted/predictions.json")["images"]) == 2
    old, new = (pixels(f"predicted/predictions/{name}.png") for name in ("0002", "new"))
    assert (old == new).mean() > 0.999


def test_the_predictions_and_their_pictures_are_still_ours_to_replace():
    assert run("predict", *MODEL, "data/val_images", "--out-dir", "predicted") == 0
    assert len(load_json("predicted/predictions.json")["images"]) == 1


def test_the_folder_is_imported_over_with_the_same_result():
    assert run("import-dataset", "export", "--out", "data", "--val-share", 0.34) == 0
    for name in ("train", "val"):
        assert load_json(f"data/{name}.json") == load_json(STORED / f"data/{name}.json")
        for mask in (STORED / "data" / name).iterdir():
            assert (pixels(mask) == pixels(Path("data", name, mask.name))).all()


def test_an_unedited_config_is_replaced():
    files = "--data", "data", "--out", "config.py"
    assert run("new-config", "--base", "kmax-deeplab_small", *files) == 0
    assert load_config("config.py").model.type == "KMaXDeepLab"


def test_options_by_name_and_by_position_reach_the_samples():
    Path("data").rename("elsewhere")
    options = {
        "data_root": "elsewhere",
        "size": (97, 129),
        "train_dataloader.dataset.pipeline.2.size": (33, 65),
        "test_dataloader.dataset.pipeline.1.zoom": 1,
    }
    cfg = load_config("config.py", options)
    train, val, test = (
        DATASETS.build(cfg[f"{name}_dataloader"].dataset)[0]["data_samples"]
        for name in ("train", "val", "test")
    )
    assert (train.pad_shape, val.img_shape, test.img_shape) == ((33, 65), (145, 145), (97, 97))


@pytest.mark.parametrize("name", ["semantic.py", "mmseg_fcn.py", "mmdet_mask2former.py"])
def test_the_other_configs_load_their_data(name):
    cfg = load_config(name)
    init_default_scope(cfg.default_scope)
    for loader in (cfg.train_dataloader, cfg.test_dataloader):
        sample = DATASETS.build(loader.dataset)[0]["data_samples"]
        assert "gt_sem_seg" in sample or "gt_segments" in sample


def test_the_semantic_config_takes_a_step_at_another_size():
    cfg = load_config("semantic.py", dict(size=(65, 97)))
    init_default_scope(cfg.default_scope)
    model, dataset = load_model(cfg, device="cpu"), DATASETS.build(cfg.train_dataloader.dataset)
    batch = model.data_preprocessor(pseudo_collate([dataset[0], dataset[1]]), True)
    assert batch["inputs"].shape == (2, 3, 65, 97)
    assert model.parse_losses(model.train()(**batch, mode="loss"))[0].isfinite()

"""A run trains alone in its folder, and deletes only its own checkpoints there."""

import errno
import os
import shutil
import signal
import time
from pathlib import Path
from unittest.mock import patch

import pytest
import torch
from mmengine.config import Config

from mmkmax.apis import load_config, train_model
from mmkmax.engine.launching import build_runner
from mmkmax.engine.work_folder import training_alone
from mmkmax.evaluation import KMaXMetric
from mmkmax.models import KMaXDeepLab
from tests.forks import exit_status, started
from tests.support import named_classes, run

HOOKS = "SafeCheckpointHook", "CheckpointHook"


@pytest.fixture
def train(project, monkeypatch):
    """Trains with a checkpoint and a better score at every step."""
    monkeypatch.setattr(KMaXMetric, "compute_metrics", lambda *_: dict(PQ=time.time()))

    def train(folder, steps, hook=HOOKS[0], out_dir=None, **others):
        saving = dict(type=hook, interval=1, max_keep_ckpts=1, save_best="PQ", out_dir=out_dir)
        options = {"train_cfg.max_iters": steps, "train_cfg.val_interval": 1}
        options |= {"default_hooks.checkpoint": saving, "val_dataloader.dataset.indices": 1}
        return train_model(load_config(project.config, options), folder, **others)

    return train


def checkpoints(folder):
    return sorted(path.name for path in Path(folder).glob("*.pth"))


@pytest.mark.parametrize("hook", HOOKS)
def test_resuming_a_copy_leaves_the_original(train, hook):
    train("original", 1, hook)
    shutil.copytree("original", "copy")
    train("copy", 2, hook, resume=True)
    assert checkpoints("original") == ["best_PQ_iter_1.pth", "iter_1.pth"]
    assert checkpoints("copy") == ["best_PQ_iter_2.pth", "iter_2.pth"]

    Path("other").mkdir()
    Path("other/iter_1.pth").write_text("of another run")
    train("other", 2, hook, resume="original/iter_1.pth")
    assert checkpoints("original") == ["best_PQ_iter_1.pth", "iter_1.pth"]
    assert checkpoints("other") == ["best_PQ_iter_2.pth", "iter_1.pth", "iter_2.pth"]


def test_a_copy_leaves_the_originals_checkpoints_in_a_shared_out_dir(train, tmp_path):
    options = dict(hook=HOOKS[1], out_dir=str(tmp_path / "store"))
    train("original/run", 1, **options)
    shutil.copytree("original", "copy")
    train("copy/run", 2, resume=True, **options)
    train("copy/run", 3, resume=True, **options)
    assert checkpoints("store/run") == [
        f"{a}iter_{n}.pth" for a in ("best_PQ_", "") for n in (1, 3)
    ]


@pytest.mark.parametrize("named", ["photos", "run/best_PQ_iter_7.pth", "run/best_of_mine.pth"])
def test_what_a_checkpoint_names_is_not_deleted_for_that(train, named):
    last = train("run", 1)
    mine = [Path("photos/a"), Path("run/best_PQ_iter_7.pth/a"), Path("run/iter_9.pth/a")]
    mine += [Path("run/best_of_mine.pth"), Path("run/.notes.partial"), Path("run/iter_mine.pth")]
    for path in mine:
        path.parent.mkdir(exist_ok=True)
        path.touch()
    checkpoint = torch.load(last)
    notes = dict(best_ckpt=str(Path(named).resolve()), keep_ckpt_ids=[9, "mine", 1])
    notes["best_score"] = float("inf")
    checkpoint["message_hub"]["runtime_info"].update(notes)
    torch.save(checkpoint, last)
    train("run", 2, resume=True)
    assert all(path.is_file() for path in mine) and not last.exists()
    assert Path("run/best_PQ_iter_2.pth").is_file()


def test_no_earlier_best_is_written_over(train):
    for steps in (1, 2, 1, 2):
        train("run", steps)
    assert len([*Path("run").glob("earlier_*")]) == 3 and len([*Path("run").glob("best_*")]) == 1


def test_a_second_training_is_refused_and_changes_nothing(project, capsys):
    build_runner(load_config(project.config, {"work_dir": "run", "log_level": "WARNING"}))
    with training_alone("run"):
        assert run("train", project.config, "--work-dir", "run") == 1
        assert "another run is training" in capsys.readouterr().err
        runner = build_runner(load_config(project.config, dict(work_dir="run")))
        with pytest.raises(ValueError, match="another run"):  # as from MMDetection's own script
            runner.train()
    assert "WARNING" in Path("run/config.py").read_text() and not checkpoints("run")


def test_a_running_command_holds_its_folder_and_ctrl_c_ends_it_in_a_line(project):
    options = "train_cfg.max_iters=9999", "train_dataloader.num_workers=1"
    process = started("train", project.config, "--work-dir", "run", "--cfg-options", *options)
    while process.is_alive() and not checkpoints("run"):
        time.sleep(0.05)
    assert run("train", project.config, "--work-dir", "run") == 1
    os.kill(process.pid, signal.SIGINT)
    assert exit_status(process) == 130
    assert Path("stderr.txt").read_text().split()[-1] == "interrupted"
    assert "Traceback" not in Path("stderr.txt").read_text()


def test_only_an_unedited_copy_of_the_config_is_replaced(project, logged):
    def copied(seed):
        build_runner(load_config(project.config, {"work_dir": ".", "randomness.seed": seed}))
        return Config.fromfile("config.py").randomness.seed

    assert [copied(1), copied(2)] == [1, 2]
    shutil.copy(min(Path().glob("*/vis_data/config.py")), "config.py")  # as releases left it
    assert copied(3) == 3
    Path("config.py").write_text(Path("config.py").read_text().replace("seed=3", "seed=7"))
    assert copied(4) == 7 and "left as it is" in logged()


def test_a_full_disk_is_named(project, monkeypatch, capsys):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(KMaXDeepLab, "loss", fail)
    assert run("train", project.config) == 1
    assert capsys.readouterr().err.endswith("error: work_dirs/config: No space left on device\n")


def test_the_runs_copy_of_a_config_keeps_its_text_and_is_quick_with_many_classes(project):
    names = ["v{{$HOME:x}}", "{{fileDirname}}", "it's \"5\\", "门"] + [f"c{n}" for n in range(994)]
    cfg = load_config(project.config, {"model.classes": named_classes(*names), "work_dir": "run"})
    cfg.limit, cfg.pairs = float("inf"), ({"a b": 1}, None)
    with patch("mmengine.config.config.FormatCode", side_effect=AssertionError("it takes minutes")):
        runner = build_runner(cfg)
    for path in (Path("run/config.py"), Path(runner.log_dir, "vis_data/config.py")):
        assert Config.fromfile(path).to_dict() == cfg.to_dict()

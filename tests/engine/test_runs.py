import signal
import time
from pathlib import Path

import pytest
import torch
from mmengine.hooks import Hook
from mmengine.registry import HOOKS

from mmkmax.apis import load_config, train_model
from mmkmax.errors import TrainingError
from mmkmax.files.checkpoints import latest_checkpoint
from tests.forks import exit_status, started
from tests.support import run


def train(project, folder, options=None, **kwargs):
    return torch.load(train_model(load_config(project.config, options), folder, **kwargs))


def assert_same_run(found, expected):
    torch.testing.assert_close(found["state_dict"], expected["state_dict"], rtol=0, atol=0)
    torch.testing.assert_close(
        found["optimizer"]["state"], expected["optimizer"]["state"], rtol=0, atol=0
    )


def test_the_seed_alone_decides_the_run(project):
    plain = train(project, "plain")
    assert_same_run(train(project, "workers", {"train_dataloader.num_workers": 2}), plain)
    with pytest.raises(AssertionError):
        assert_same_run(train(project, "other", {"randomness.seed": 1}), plain)


def test_resuming_restores_a_drawn_seed_and_gives_the_unbroken_run(project):
    options = {"randomness.seed": None}
    whole = train(project, "whole", options)
    assert_same_run(train(project, "resumed", options, resume="whole/iter_2.pth"), whole)


def test_the_console_shows_progress_and_the_log_file_everything(project, capsys):
    for _ in range(2):
        train(project, "quiet", {"train_cfg.max_iters": 1, "experiment_name": "console"})
    console, log = capsys.readouterr().out, min(Path("quiet").glob("*/*.log")).read_text()
    assert "Config:" in log and "System environment" in log
    assert "Saving checkpoint" in console and len(console.splitlines()) < 60
    assert console.count("quiet holds a run") == 1


def test_workers_draw_different_augmentations(project):
    seen = []

    @HOOKS.register_module(force=True)
    class Watch(Hook):
        def before_train_iter(self, runner, batch_idx, data_batch):
            seen.extend(image.numpy().tobytes() for image in data_batch["inputs"])

    options = {"train_dataloader.num_workers": 2, "train_dataloader.dataset.indices": 1}
    train(project, "run", options | {"custom_hooks": [dict(type="Watch")]})
    assert len(set(seen)) == 8


def test_checkpoints_are_plain_and_record_their_format_and_classes(checkpoint):
    allowed = torch.serialization.get_safe_globals()
    torch.serialization.clear_safe_globals()
    try:
        meta = torch.load(checkpoint, weights_only=True)["meta"]
    finally:
        torch.serialization.add_safe_globals(allowed)
    assert meta["mmkmax_format"] == 1
    assert meta["dataset_meta"]["classes"] == ("sky", "grass", "sand", "ball", "box", "star")


def test_amp_accumulation_and_rate_scaling(project):
    options = {"optim_wrapper.accumulative_counts": 4, "model.with_cp": True}
    saved = train(project, "run", options, amp=True, auto_scale_lr=True)
    base = load_config(project.config).optim_wrapper.optimizer.lr
    assert saved["optimizer"]["param_groups"][0]["initial_lr"] == pytest.approx(base * 8 / 4)
    assert (
        saved["optimizer"]["state"][0]["step"] == 1 and "CpuAmpOptimWrapper" in saved["meta"]["cfg"]
    )


def test_kills_in_and_between_saves_lose_nothing(project):
    options = {
        "train_cfg.max_iters": 12,
        "default_hooks.checkpoint.interval": 1,
        "default_hooks.checkpoint.max_keep_ckpts": 1,
    }
    flags = [
        "--work-dir",
        "killed",
        "--resume",
        "--cfg-options",
        *(f"{k}={v}" for k, v in options.items()),
    ]
    folder, step = Path("killed"), 0
    for while_saving in (True, False, True):
        process = started("train", project.config, *flags)
        try:
            while not (folder / f"iter_{step + 1}.pth").exists():
                assert process.is_alive()
                time.sleep(0.002)
            while while_saving and not any(folder.glob(".*.partial")):
                assert process.is_alive()
                time.sleep(0.001)
        finally:
            process.kill()
        assert exit_status(process) == -signal.SIGKILL
        assert all(torch.load(path) for path in folder.glob("*.pth"))
        step = max(int(path.stem.removeprefix("iter_")) for path in folder.glob("*.pth"))
    assert run("train", project.config, *flags) == 0
    assert_same_run(torch.load(latest_checkpoint(folder)), train(project, "whole", options))
    assert not any(folder.glob(".*.partial"))


def test_a_failed_write_leaves_the_last_checkpoint_whole(project):
    train(project, "run", {"train_cfg.max_iters": 2, "default_hooks.checkpoint.max_keep_ckpts": 1})
    before = Path("run/iter_2.pth").read_bytes()

    flags = "--work-dir", "run", "--resume"
    flags += "--cfg-options", "default_hooks.checkpoint.max_keep_ckpts=1"
    # Writes stop part of the way through, as on a full disk.
    process = started("train", project.config, *flags, most_file_bytes=len(before) // 2)
    assert exit_status(process) == 1
    said = Path("stderr.txt").read_text()
    assert "iter_4.pth: File too large" in said
    assert "Traceback" not in said and not any(Path("run").glob(".*.partial"))
    assert latest_checkpoint(Path("run")).read_bytes() == before


@pytest.mark.parametrize(
    ("moment", "message"),
    [("before", r"not finite at step 4 \(loss = nan.*images .*\.png"), ("after", "not saving it")],
)
def test_non_finite_values_stop_the_run_before_a_save(project, moment, message):
    def poison(self, runner, batch_idx, **_):
        if batch_idx == 3:
            runner.model.head.cluster_decoder.centers.data.fill_(torch.nan)

    HOOKS.register_module("Poison", True, type("Poison", (Hook,), {f"{moment}_train_iter": poison}))
    with pytest.raises(TrainingError, match=message):
        train(
            project,
            "run",
            {"custom_hooks": [dict(type="Poison")], "default_hooks.checkpoint.max_keep_ckpts": 1},
        )
    assert [path.name for path in Path("run").glob("*.pth")] == ["iter_2.pth"]


def test_the_best_checkpoint_is_kept_and_tensorboard_gets_pictures(project):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    options = {
        "default_hooks.checkpoint.save_best": "auto",
        "train_cfg.val_interval": 2,
        "visualizer.vis_backends": [dict(type="TensorboardVisBackend")],
    }
    train(project, "run", options)
    (best,) = Path("run").glob("best_PQ_*.pth")
    assert "state_dict" in torch.load(best)
    events = EventAccumulator(str(next(Path("run").glob("*/vis_data")))).Reload()
    assert [image.step for image in events.Images("val_0")] == [2, 4]
    assert "d0.loss_dice" in events.Tags()["scalars"]

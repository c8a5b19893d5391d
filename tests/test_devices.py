"""Choosing a device, a precision and workers, on machines that these tests make up."""

import ast
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import timm
import torch
from mmengine.device import utils
from mmengine.runner import Runner
from torch import nn

from mmkmax.apis import KMaXInferencer, evaluate_model, load_config, load_model, train_model
from mmkmax.compat import nvidia, workers
from mmkmax.compat.devices import chosen_device, default_device, running_on
from mmkmax.compat.sync_norms import synchronized
from mmkmax.deployment.folding import fold_batch_norms
from mmkmax.engine.precision import with_amp
from mmkmax.errors import InputError
from mmkmax.measuring import cost
from mmkmax.models.layers.norm import BatchNorm
from tests.support import ROOT, load_json, run


@pytest.fixture
def card(monkeypatch, tmp_path):
    """A machine whose driver reports a card, but on which PyTorch finds none."""
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'Tesla P100-PCIE-16GB, 470.57.02'\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    monkeypatch.setattr(nvidia, "_card_and_driver", nvidia._card_and_driver.__wrapped__)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)


@pytest.mark.parametrize(("cuda", "cause"), [(None, "without CUDA"), ("13.0", "470.57.02")])
def test_a_card_that_pytorch_cannot_see_is_named(card, cuda, cause, monkeypatch, logged):
    monkeypatch.setattr(torch.version, "cuda", cuda)
    assert chosen_device("cpu") == "cpu"
    with running_on("cpu"):
        assert default_device() == "cpu" and not logged()  # the user has asked for it
    assert default_device() == "cpu" and "Tesla P100" in logged() and cause in logged()
    with pytest.raises(InputError, match=cause):
        chosen_device("cuda")


def test_a_card_that_the_user_has_hidden_is_not(card, monkeypatch, logged):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert default_device() == "cpu" and not logged()


@pytest.mark.parametrize(
    ("capability", "device"),
    [((6, 0), "cpu"), ((7, 0), "cpu"), ((7, 5), "cuda"), ((8, 9), "cuda"), ((13, 0), "cuda")],
)
def test_a_card_needs_kernels_of_its_own_generation(capability, device, monkeypatch, logged):
    builds = ["sm_75", "sm_80", "sm_86", "sm_90a", "sm_120", "compute_120"]
    answers = dict(is_available=True, device_count=1, get_device_name="card")
    for name, answer in dict(
        answers, get_arch_list=builds, get_device_capability=capability
    ).items():
        monkeypatch.setattr(torch.cuda, name, lambda *_, answer=answer: answer)
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    monkeypatch.setattr(utils, "DEVICE", "cuda")
    assert default_device() == device and ("no kernels" in logged()) == (device == "cpu")


def test_on_a_mac_every_function_takes_the_cpu(project, checkpoint, monkeypatch):
    monkeypatch.setattr(utils, "DEVICE", "mps")
    assert load_model(project.config).is_thing.is_cpu
    assert KMaXInferencer(project.config, checkpoint)(project.data.images)["predictions"]
    last = train_model(load_config(project.config, {"train_cfg.max_iters": 1}), "run")
    assert "PQ" in evaluate_model(project.config, last, "out")
    assert "Training on cpu (" in next(Path("run").glob("*/*.log")).read_text()
    with pytest.raises(InputError, match="float64"):
        KMaXInferencer(project.config, checkpoint, "mps")


def test_beside_a_gpu_the_commands_take_the_cpu_if_asked(project, checkpoint, monkeypatch):
    monkeypatch.setattr(utils, "DEVICE", "cuda")  # so that anything left to the default fails
    short = "--cfg-options", "train_cfg.max_iters=1"
    assert run("train", project.config, "--device", "cpu", *short) == 0
    assert run("test", project.config, checkpoint, "--device", "cpu", "--work-dir", "out") == 0
    labelling = project.config, checkpoint, project.data.images, "--out", "labels.json"
    assert run("pseudo-label", *labelling, "--device", "cpu") == 0
    assert load_json("out/metrics.json")["PQ"] > 50 and load_json("labels.json")["annotations"]
    assert chosen_device(None, "openvino") == "cpu" and default_device() == "cuda"


@pytest.mark.parametrize(
    ("wrapper", "device", "has_bfloat16", "expected"),
    [
        (dict(type="AutoAmpOptimWrapper"), "cuda", True, dict(type="AutoAmpOptimWrapper")),
        (dict(type="AutoAmpOptimWrapper"), "cuda", False, dict(type="AmpOptimWrapper")),
        (dict(type="OptimWrapper"), "cuda", True, dict(type="AmpOptimWrapper")),
        (dict(type="AmpOptimWrapper", dtype="bfloat16"), "cuda", True, None),
        (
            dict(type="AmpOptimWrapper", dtype="bfloat16"),
            "cpu",
            False,
            dict(type="CpuAmpOptimWrapper"),
        ),
    ],
)
def test_amp_keeps_a_configs_bfloat16(wrapper, device, has_bfloat16, expected, monkeypatch):
    monkeypatch.setattr("mmkmax.engine.precision.has_fast_bfloat16", lambda _: has_bfloat16)
    assert with_amp(wrapper, device) == (expected or wrapper)


@pytest.mark.parametrize(
    ("device", "cores", "threads", "ranks", "shared_mb", "expected"),
    [
        ("cuda", 16, 8, 1, 8000, 8),
        ("cuda", 2, 1, 1, 8000, 1),
        ("cuda", 32, 1, 8, 8000, 3),
        ("cuda", 16, 8, 1, 64, 1),
        ("cpu", 16, 8, 1, 8000, 2),
        ("cpu", 8, 8, 1, 8000, 0),
        ("cpu", 2, 1, 1, 8000, 0),
    ],
)
def test_the_workers_suit_the_machine(
    device, cores, threads, ranks, shared_mb, expected, monkeypatch
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores))
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    monkeypatch.setenv("LOCAL_WORLD_SIZE", str(ranks))
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(total=shared_mb * 2**20))
    assert workers.suitable_workers(device) == expected


@pytest.mark.parametrize("count", [0, 2])
def test_mmengines_own_runner_builds_such_a_loader(count, project, monkeypatch):
    monkeypatch.setattr(workers, "suitable_workers", lambda _: count)
    cfg = load_config(project.config, {"train_dataloader.persistent_workers": True})
    assert Runner.build_dataloader(cfg.train_dataloader).num_workers == count
    assert cfg.train_dataloader.num_workers == "auto"


def test_sync_bn_keeps_timms_activations_and_our_own_norms():
    model = nn.Sequential(timm.create_model("efficientnet_b0", features_only=True), BatchNorm(3))
    model.append(nn.BatchNorm2d(3)).eval()
    image = torch.randn(1, 3, 65, 65)
    expected = model[0](image)
    network, ours, plain = synchronized(model)
    norms = [one for one in network.modules() if isinstance(one, nn.modules.batchnorm._BatchNorm)]
    assert all(isinstance(one, nn.SyncBatchNorm) for one in (*norms, plain))
    assert type(ours) is BatchNorm and all(map(torch.equal, network(image), expected))

    class Scaled(nn.BatchNorm2d):
        def forward(self, x):
            return 2 * super().forward(x)

    with pytest.raises(InputError, match="`Scaled`"):
        synchronized(nn.Sequential(Scaled(3)))


def test_folding_keeps_timms_activations():
    model = nn.Sequential(nn.Conv2d(3, 4, 1), timm.layers.BatchNormAct2d(4)).eval()
    expected = model(image := torch.randn(1, 3, 5, 5))
    fold_batch_norms(model)
    torch.testing.assert_close(model(image), expected)


def test_no_module_opens_by_importing_what_windows_lacks():
    lacking = {"resource", "fcntl", "pwd", "grp", "termios", "tty", "pty"}
    for path in (ROOT / "mmkmax").rglob("*.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            names = [one.name for one in node.names] if isinstance(node, ast.Import) else []
            assert not lacking & {*names, getattr(node, "module", None)}, path


def test_peak_memory_on_windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr("psutil.Process.memory_info", lambda _: SimpleNamespace(peak_wset=7))
    assert cost.peak_memory() == 7

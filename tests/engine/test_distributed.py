"""Two real processes, over gloo on loopback."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import torch
import torch.distributed as dist

from mmkmax.models.layers.norm import BatchNorm
from tests.forks import exit_status, results_of, started
from tests.support import ROOT, load_json

# Stands in for Slurm: starts the tasks here, with the variables that srun sets.
SRUN = """#!/usr/bin/env bash
while [[ "$1" == --* ]]; do shift; done
export SLURM_NTASKS=2 MASTER_ADDR=127.0.0.1 MASTER_PORT="$PORT"
SLURM_PROCID=1 SLURM_LOCALID=1 "$@" &
SLURM_PROCID=0 SLURM_LOCALID=0 "$@" && wait $!
"""
WATCH = """
import hashlib, os, tests.shortcuts
from mmengine.hooks import Hook
from mmengine.registry import HOOKS

@HOOKS.register_module()
class Watch(Hook):
    def before_train_iter(self, runner, batch_idx, data_batch):
        for image in data_batch["inputs"]:
            open(f"seen-{hashlib.md5(image.numpy().tobytes()).hexdigest()}", "w").close()
"""


def environment():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    here = str(Path.cwd())
    own = dict(PYTHON=sys.executable, PORT=str(port), OMP_NUM_THREADS="1")
    own["PYTHONPATH"] = f"{here}:{ROOT}"
    loopback = "lo0" if sys.platform == "darwin" else "lo"
    return (
        os.environ
        | own
        | dict(
            GLOO_SOCKET_IFNAME=loopback,
            CUDA_VISIBLE_DEVICES="",
            PATH=f"{here}:{os.environ['PATH']}",
        )
    )


def two_ranks():
    """The variables that torchrun would give each."""
    own = environment()
    own |= dict(MASTER_ADDR="127.0.0.1", MASTER_PORT=own["PORT"], WORLD_SIZE="2")
    return [own | dict(RANK=rank, LOCAL_RANK=rank) for rank in "01"]


def launch(script, *arguments):
    command = [ROOT / "tools" / script, *map(str, arguments)]
    subprocess.run(command, env=environment(), check=True, timeout=300)


def _compare_batch_norms():
    dist.init_process_group("gloo")
    torch.manual_seed(0)
    whole, weights = (3 * torch.randn(5, 4, 3, 2) + 7).requires_grad_(), torch.randn(5, 4, 3, 2)
    plain, synchronized = torch.nn.BatchNorm2d(4, 1e-3, 0.01), BatchNorm(4)
    own = [slice(0, 2), slice(2, 5)][dist.get_rank()]
    expected, found = plain(whole), synchronized(whole[own])
    torch.testing.assert_close(found, expected[own])
    (gradient,) = torch.autograd.grad(found, whole, weights[own])
    torch.testing.assert_close(gradient[own], torch.autograd.grad(expected, whole, weights)[0][own])
    torch.testing.assert_close(synchronized.state_dict(), plain.state_dict())
    dist.destroy_process_group()
    return len(found)


def test_batch_norm_uses_the_statistics_of_both_processes():
    assert results_of(_compare_batch_norms, variables=two_ranks()) == [2, 3]


def test_two_processes_train_with_their_own_augmentations_and_resume(project):
    Path("watch.py").write_text(WATCH)
    Path("config.py").write_text(
        f"_base_ = {str(project.config)!r}\ncustom_imports = dict(imports=['mmkmax', 'watch'])\n"
        "custom_hooks = [dict(type='Watch')]\ntrain_dataloader = dict(dataset=dict(indices=1))\n"
        "model = dict(with_cp=True)"
    )
    launch("dist_train.sh", "config.py", 2, "--work-dir", "whole")
    assert len(list(Path().glob("seen-*"))) == 16  # of one image: 2 processes × 4 steps × 2

    Path("srun").write_text(SRUN)
    Path("srun").chmod(0o755)
    launch(
        "slurm_train.sh", "partition", "job", "config.py", "resumed", "--resume", "whole/iter_2.pth"
    )
    whole, resumed = (
        torch.load(f"{name}/iter_4.pth")["state_dict"] for name in ("whole", "resumed")
    )
    torch.testing.assert_close(resumed, whole)


def test_two_processes_give_the_single_process_metrics_on_five_images(project, checkpoint):
    launch("dist_test.sh", project.config, checkpoint, 2, "--work-dir", "two")
    assert exit_status(started("test", project.config, checkpoint, "--work-dir", "one")) == 0
    assert load_json("two/metrics.json") == load_json("one/metrics.json")
    assert load_json("one/metrics.json")["PQ"] > 0

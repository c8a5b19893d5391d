"""The GPU's path. `device.py` says on what, and `pretend_gpu.py` what a simulation cannot show."""

import os

import pytest
import torch

from tests.engine.test_distributed import two_ranks
from tests.forks import results_of
from tests.gpu.device import IS_REAL, NAME
from tests.gpu.on_device import LAYERS, alone, one_of_two, recommended

# Those of PyTorch's list that a model like ours might use.
NOT_DETERMINISTIC = "nll_loss", "grid_sampler", "upsample_", "adaptive_", "bincount", "histc"
# The simulation has the CPU's own kernels. A real card's are held to the parity tests' limits.
LOSSES, GRADIENTS, SCORES = (1e-3, 1e-2, 0.5) if IS_REAL else (1e-5, 1e-3, 0.01)


def test_one_device(project, checkpoint):
    """One test, since each process that ran a part of it would have to run the whole."""
    (report,) = results_of(alone, project.config, checkpoint)
    for name in (*LAYERS, "deterministic"):
        assert report[name]["losses"] < LOSSES and report[name]["gradients"] < GRADIENTS, report
    assert report["gpu_metrics"] == pytest.approx(report["cpu_metrics"], abs=SCORES), report
    assert report["cpu_metrics"]["PQ"] > 50 and report["doctor"] == 0

    assert report["losses"][-1] < 0.7 * report["losses"][0] and report["scaler"] > 1  # in float16
    assert report["step"]["syncs"] <= 1, report["step"]["places"]
    assert report["prediction"]["syncs"] <= 2 * 8, report["prediction"]["places"]
    used = report["deterministic"]["ops"]
    assert not [op for op in used if op.removeprefix("aten.").startswith(NOT_DETERMINISTIC)]
    assert "expected all tensors" in report["planted"].lower()


def test_the_recommended_model_keeps_its_tokens_and_its_bfloat16(tmp_path):
    (report,) = results_of(recommended, tmp_path)
    assert report["losses"][1] == pytest.approx(report["losses"][0], rel=1e-3)
    for name in ("step", "step with partial labels"):
        assert report[name]["syncs"] <= 3, report[name]["places"]
    assert report["step without things"]["syncs"] <= 1, report["step without things"]["places"]
    assert f"Training on {NAME}" in report["log"] and not report["tunes"]
    is_old_card = IS_REAL and not torch.cuda.is_bf16_supported(including_emulation=False)
    assert f", in {'float16' if is_old_card else 'bfloat16'}, " in report["log"]


def test_two_ranks_equal_one_with_both_images_and_neither_wait_nor_keep_more():
    cards = os.environ.get("CUDA_VISIBLE_DEVICES", "0")  # both take the first
    ranks = [own | dict(CUDA_VISIBLE_DEVICES=cards) for own in two_ranks()]
    for report in results_of(one_of_two, variables=ranks):
        assert max(report["losses"], report["statistics"]) < (LOSSES if IS_REAL else 1e-4), report
        assert report["gradients"] < 1e-2 and report["half"] < 1e-2
        assert report["syncs"] <= 1 or IS_REAL  # gloo, unlike NCCL, goes through the host
        assert report["most_for_a_block"] <= 32 * 32  # the logits of one head's self-attention
        assert report["bytes_shared"] <= 1.01 * report["bytes_alone"]

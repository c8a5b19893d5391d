"""The GPU's path, on a simulated device. `pretend_gpu.py` says what that cannot show."""

import pytest

from tests.engine.test_distributed import two_ranks
from tests.forks import results_of
from tests.gpu.on_device import LAYERS, alone, one_of_two

# Those of PyTorch's list that a model like ours might use.
NOT_DETERMINISTIC = "nll_loss", "grid_sampler", "upsample_", "adaptive_", "bincount", "histc"


def test_one_device(project, checkpoint):
    """One test, since each process that ran a part of it would have to run the whole."""
    (report,) = results_of(alone, project.config, checkpoint)
    for name in (*LAYERS, "deterministic"):
        assert report[name]["losses"] < 1e-5 and report[name]["gradients"] < 1e-3, name
    assert report["guided"][1] == pytest.approx(report["guided"][0], rel=1e-3)
    assert report["gpu_metrics"] == pytest.approx(report["cpu_metrics"], abs=0.01)
    assert report["cpu_metrics"]["PQ"] > 50 and report["doctor"] == 0

    assert report["losses"][-1] < 0.7 * report["losses"][0] and report["scaler"] > 1  # in float16
    assert report["step"]["syncs"] <= 1 and report["prediction"]["syncs"] <= 2 * 8
    used = report["deterministic"]["ops"]
    assert not [op for op in used if op.removeprefix("aten.").startswith(NOT_DETERMINISTIC)]
    assert "expected all tensors on one device" in report["planted"]


def test_two_ranks_equal_one_with_both_images_and_neither_wait_nor_keep_more():
    for report in results_of(one_of_two, variables=two_ranks()):
        assert max(report["losses"], report["statistics"]) < 1e-4
        assert report["gradients"] < 1e-2 and report["half"] < 1e-2 and report["syncs"] <= 1
        assert report["bytes_shared"] <= 1.01 * report["bytes_alone"]

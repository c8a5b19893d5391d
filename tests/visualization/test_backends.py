from importlib.util import find_spec
from pathlib import Path

import pytest

from mmkmax.apis import load_config, train_model
from tests.forks import results_of


@pytest.mark.parametrize("backend", ["MLflow", "Wandb"])
def test_a_logging_back_end_gets_the_curves_and_the_pictures(backend, project, monkeypatch):
    if not find_spec(backend.lower()):
        pytest.skip(f"needs {backend}")
    quiet = dict(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", WANDB_CONSOLE="off")
    quiet |= dict(MLFLOW_DISABLE_TELEMETRY="true", HOME=str(Path.cwd()))
    for name, value in quiet.items():
        monkeypatch.setenv(name, value)
    options = {"visualizer.vis_backends": [dict(type=f"{backend}VisBackend")]}
    options |= {"train_cfg.max_iters": 2, "train_cfg.val_interval": 1}
    results_of(train_model, load_config(project.config, options), "run")
    assert len([*Path("run").rglob("val_0_*.png")]) == 2
    kept = [*Path("run").rglob("metrics/mIoU"), *Path("run").rglob("run-*.wandb")]
    assert len(kept) == 1 and kept[0].stat().st_size

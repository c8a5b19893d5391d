import gc
import os
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings
from mmengine.registry import init_default_scope

from mmkmax.apis import save_model
from mmkmax.compat.allocator import keep_freed_memory
from mmkmax.datasets.data_folder import Split
from mmkmax.datasets.scenes import write_scenes
from mmkmax.fitting.writer import write_config
from tests.forks import CONTEXT
from tests.support import SIZE
from tests.trained import RECIPES, remembering_checkpoints, remembering_graphs, trained_model
from tests.weights.saved_support import WEIGHTS, tiny_config

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _shortcuts(shared_folder):
    """For slow work that would give the same result again, or that changes no result."""
    keep_freed_memory()
    gc.set_threshold(50_000, 20, 100)  # tracing and configs make many objects, but few cycles
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TORCH_HOME", str(shared_folder / "torch"))  # for fixtures that train
        patch.setattr("mmkmax.measuring.cost.get_context", lambda method: CONTEXT)
        for user in ("export.onnx_export", "deployment.onnx_runtime"):
            patch.setattr(f"mmkmax.{user}.network_graph", remembering_graphs(shared_folder))
        patch.setattr(
            "mmkmax.weights.foreign.read_checkpoint", remembering_checkpoints(shared_folder)
        )
        yield


@pytest.fixture(autouse=True, scope="module")
def _quick_collections():
    """A full collection would otherwise visit every imported object."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MMKMAX_WEIGHTS_URL", (tmp_path / "no-mirror").as_uri())
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))
    monkeypatch.setattr("mmkmax.errors._doubts_given", set())
    init_default_scope("mmdet")


@pytest.fixture
def logged(monkeypatch):
    """The warnings, which `capsys` misses once MMEngine's logger holds an earlier test's stream."""
    lines = []
    monkeypatch.setattr("mmengine.logging.print_log", lambda line, *_, **__: lines.append(line))
    return lambda: "\n".join(lines)


class Project(NamedTuple):
    config: Path
    data: Split


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    """One for all of a run's processes."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture(scope="session")
def trained(shared_folder):
    """Gives the model of a head: "kmeans", "seeded", "seeded_kmeans" or "semantic"."""
    return partial(trained_model, shared_folder)


@pytest.fixture(scope="session")
def project(tmp_path_factory):
    """Five small scenes, as both splits, and a config that trains for four steps."""
    folder = tmp_path_factory.mktemp("project")
    data = Split(*write_scenes(folder, "scenes", 5, seed=0, size=SIZE))
    base, _, options = RECIPES["kmeans"]
    options = options | {
        "size": SIZE,
        "train_dataloader.batch_size": 2,
        "train_cfg.max_iters": 4,
        "param_scheduler.warmup": 2,
        "default_hooks.checkpoint.interval": 2,
    }
    write_config(base, data, data, folder / "config.py", options=options)
    return Project(folder / "config.py", data)


@pytest.fixture(scope="session")
def checkpoint(trained):
    """For the project's model. It has learnt the project's scenes, among others."""
    return trained("kmeans").checkpoint


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """The released tiny model, as `save-model` writes it."""
    folder = tmp_path_factory.mktemp("saved") / "scenes"
    save_model(tiny_config(), WEIGHTS, folder)
    return folder

import numpy as np
import pytest
import torch
from torchvision.models import mobilenet_v2

from benchmarks.attention_study import Run, execute, rates_to_try, study_config
from benchmarks.study_models import MODELS, connected_parts
from benchmarks.study_report import estimate, report
from mmkmax.datasets.data_folder import Split
from mmkmax.datasets.scenes import write_scenes
from mmkmax.fitting.writer import write_config


@pytest.fixture
def folder(project, tmp_path):
    val = Split(*write_scenes(tmp_path, "val", 2, seed=1))
    torch.save(mobilenet_v2().state_dict(), weights := tmp_path / "imagenet.pth")
    options = {"size": (65, 97), "model.backbone.init_cfg.checkpoint": str(weights)}
    base = "kmax-deeplab_mobilenet-v2_small"
    write_config(base, project.data, val, tmp_path / "data.py", options=options)
    return tmp_path


def test_the_search_holds_out_training_images_and_never_reads_the_validation_split(folder):
    for model in MODELS:
        cfg = study_config(Run(folder, model, "search", 8))
        train, val = cfg.train_dataloader.dataset, cfg.val_dataloader.dataset
        assert (val.ann_file, val.data_prefix) == (train.ann_file, train.data_prefix)
        assert val.indices and sorted(train.indices + val.indices) == [0, 1, 2, 3, 4]


def test_the_models_share_their_backbone_data_and_schedule(folder):
    ours, *others = (study_config(Run(folder, model, "final", 8)) for model in MODELS)
    augmentation = ours.train_dataloader.dataset.pipeline[:-1]
    for cfg in others:
        assert dict(cfg.model.backbone, type="") == dict(ours.model.backbone, type="")
        assert cfg.train_dataloader.dataset.pipeline[: len(augmentation)] == augmentation
        for key in ("val_dataloader", "train_cfg", "param_scheduler"):
            assert cfg[key] == ours[key]


def test_every_model_trains_and_reaches_the_report(folder):
    runs = [Run(folder, model, "final", 1, thresholds=(0.2,)) for model in MODELS]
    results = {run: execute(run) for run in runs}
    assert all(report(results, results).count(f"| {model} ") == 3 + 4 for model in MODELS)


def test_the_search_ends_only_with_the_best_rate_inside_the_range():
    assert rates_to_try({1e-3: 1, 3e-3: 2}) == [1e-2]
    assert rates_to_try({1e-3: 2, 3e-3: 1}) == [3e-4]
    assert rates_to_try({1e-3: 1, 3e-3: 2, 1e-2: 0}) == []


def test_a_difference_is_paired_over_images_but_not_over_seeds():
    ones = np.ones((3, 40, 1))
    by_image, by_seed = np.linspace(0.5, 1, 40)[:, None], np.array([0.5, 0.7, 0.9])[:, None, None]
    for ious, is_wide in ((by_image, False), (by_seed, True)):
        statistics = np.stack([ious * ones, ones, 0 * ones, 0 * ones], 2)
        low, high = (estimate(statistics, 0) - estimate(statistics, 1)).interval()
        assert high - low > 20 if is_wide else high - low < 1e-9


def test_connected_parts_divide_things_but_not_stuff():
    thing = np.array([[0.9, 0.9, 0.1, 0.6, 0.6, 0.1, 0.9]])
    found = connected_parts(np.stack([1 - thing, thing]), np.array([False, True]), 0.7, 2)
    assert (found.ids.tolist(), found.labels.tolist()) == ([[2, 2, 1, 0, 0, 1, 0]], [0, 1])

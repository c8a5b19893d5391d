import pytest

from benchmarks.attention_study import MODELS, Run, study_config
from mmkmax.configuration.writer import write_config
from mmkmax.datasets.data_folder import Split
from mmkmax.datasets.scenes import write_scenes
from tests.support import SMALL


@pytest.fixture
def configs(project, tmp_path):
    val = Split(*write_scenes(tmp_path, "val", 1, seed=1))
    write_config(SMALL, project.data, val, tmp_path / "data.py")
    return lambda stage: [study_config(Run(tmp_path, one, stage, 1e-3, 0, 8)) for one in MODELS]


def test_the_search_holds_out_training_images_and_never_reads_the_validation_split(configs):
    for cfg in configs("search"):
        train, val = cfg.train_dataloader.dataset, cfg.val_dataloader.dataset
        assert (val.ann_file, val.data_prefix) == (train.ann_file, train.data_prefix)
        assert (train.indices, val.indices) == ([0, 1, 2, 4], [3])


def test_the_models_share_their_backbone_data_and_schedule(configs):
    ours, *others = configs("final")
    augmentation = ours.train_dataloader.dataset.pipeline[:-1]
    for cfg in others:
        assert cfg.model.backbone == ours.model.backbone
        assert cfg.train_dataloader.dataset.pipeline[: len(augmentation)] == augmentation
        for key in ("val_dataloader", "train_cfg", "param_scheduler"):
            assert cfg[key] == ours[key]

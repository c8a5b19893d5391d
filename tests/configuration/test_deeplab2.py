import numpy as np
import pytest
import torch
from mmengine.dataset import pseudo_collate
from mmengine.registry import DATASETS

from mmkmax.apis import load_config
from mmkmax.configuration.parts import dataset_configs
from mmkmax.configuration.semantic import make_semantic
from mmkmax.models import KMaXDataPreprocessor
from mmkmax.weights.published import ADE20K_641, CITYSCAPES, COCO, config_name
from tests.support import R50


@pytest.mark.parametrize(
    ("name", "areas", "scales", "level_scale", "loss"),
    [
        (config_name("convnext-l_pseudo-labels", COCO), (400, 6400), (0.3, 1.7), 1, "Sampled"),
        (config_name("max-s", CITYSCAPES), (256, 2048), (0.5, 2.0), 0.2, "HardPixel"),
        (config_name("r50", ADE20K_641), (0, 0), (0.5, 2.0), 1, "Sampled"),
    ],
)
def test_the_papers_recipes(name, areas, scales, level_scale, loss):
    cfg, release = load_config(f"{name}_tf"), load_config(name)
    merger = cfg.model.merger
    assert (merger.get("min_thing_area", 0), merger.get("min_stuff_area", 0)) == areas
    assert cfg.optim_wrapper.optimizer == release.optim_wrapper.optimizer | dict(eps=1e-7)
    assert cfg.model.head.criterion.loss_semantic.type == f"{loss}SemanticLoss"
    expected = dataset_configs(release.train_dataloader.dataset)[0].pipeline
    expected[2].update(scale_range=scales, scale_step=0.1, random_offset=True)
    expected[3] = dict(type="KMaXAutoAugment", level_scale=level_scale)
    for dataset in dataset_configs(cfg.train_dataloader.dataset):
        dataset.pipeline[3].setdefault("level_scale", 1)
        assert dataset.pipeline == expected


def test_the_pipeline_takes_options_by_position_and_pads_with_void_zeros(project):
    options = {"2.size": (65, 97), "2.scale_range": (0.4, 0.8), "3.hue_degrees": 5, "5.prob": 1}
    options = {f"train_dataloader.dataset.pipeline.{key}": options[key] for key in options}
    pipeline = load_config(f"{R50}_tf", options).train_dataloader.dataset.pipeline
    scenes = load_config(project.config).train_dataloader.dataset
    dataset = DATASETS.build(dict(scenes, pipeline=pipeline, min_labelled_pixels=0))
    np.random.seed(0)
    batch = KMaXDataPreprocessor()(pseudo_collate([dataset[index % 5] for index in range(20)]))
    assert batch["inputs"].shape == (20, 3, 65, 97)
    for image, sample in zip(batch["inputs"], batch["data_samples"]):
        assert torch.equal((image == 0).all(0), sample.padding)  # no byte gives 0
        assert sample.padding.any() and not sample.gt_segments.ids[sample.padding].any()


def test_a_semantic_config_can_inherit_one():
    cfg = load_config(config_name("r50_tf", CITYSCAPES))
    make_semantic(cfg, 19, dict(type="CityscapesDataset"), {}, {})
    assert cfg.train_pipeline[3] == dict(type="mmdet.KMaXAutoAugment", level_scale=0.2)

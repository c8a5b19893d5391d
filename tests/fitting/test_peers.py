import pytest
import torch
from mmengine.dataset import pseudo_collate
from mmengine.registry import DATASETS, init_default_scope

from mmkmax.apis import load_config, load_model
from mmkmax.errors import InputError
from mmkmax.fitting.writer import write_config


def peer_config(project, base, tmp_path):
    write_config(base, project.data, project.data, tmp_path / "peer.py")
    return load_config(tmp_path / "peer.py")


@pytest.mark.parametrize(
    "base",
    [
        "mask2former/mask2former_r50_8xb2-90k_cityscapes-512x1024.py",  # weights with "no object"
        "ddrnet/ddrnet_23-slim_in1k-pre_2xb6-120k_cityscapes-1024x1024.py",  # weights by class
        "knet/knet-s3_r50-d8_fcn_8xb2-adamw-80k_ade20k-512x512.py",  # nested counts
    ],
    ids=lambda base: base.partition("/")[0],
)
def test_semantic_peers_take_a_step_on_other_classes(project, base, tmp_path):
    cfg = peer_config(project, f"mmseg::{base}", tmp_path)
    cfg.model.data_preprocessor.size = (128, 128)
    dataset = cfg.train_dataloader.dataset
    dataset.pipeline = [step for step in dataset.pipeline if "Resize" not in step.type]
    init_default_scope("mmseg")
    model, dataset = load_model(cfg, device="cpu").train(), DATASETS.build(dataset)
    with torch.no_grad():
        batch = model.data_preprocessor(pseudo_collate([dataset[0], dataset[1]]), True)
        assert model.parse_losses(model(**batch, mode="loss"))[0].isfinite()
    assert model.num_classes == 6


def test_a_boundary_head_stays_binary(project, tmp_path):
    cfg = peer_config(project, "mmseg::stdc/stdc1_4xb12-80k_cityscapes-512x1024.py", tmp_path)
    assert [head.num_classes for head in cfg.model.auxiliary_head] == [6, 6, 2]


@pytest.mark.parametrize(
    "base",
    [
        "mmdet::masktrack_rcnn/masktrack-rcnn_mask-rcnn_r50_fpn_8xb1-12e_youtubevis2019.py",
        "mmdet::faster_rcnn/faster-rcnn_r50_fpn_1x_coco.py",
        "mmseg::san/san-vit-b16_coco-stuff164k-640x640.py",
    ],
)
def test_other_models_are_refused(project, base, tmp_path):
    with pytest.raises(InputError, match="the base must be"):
        peer_config(project, base, tmp_path)

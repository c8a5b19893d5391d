"""A trained model loads without the weights that its training started from."""

from pathlib import Path

import pytest
import torch

from mmkmax.apis import evaluate_model, load_config, load_model, train_model
from mmkmax.configuration.pretrained import without_pretrained
from mmkmax.engine.launching import build_runner

TIMM = dict(model_name="resnet10t.c3_in1k", features_only=True, out_indices=(1, 2, 3, 4))
MMPRETRAIN_TIMM = dict(TIMM, type="mmpretrain.TIMMBackbone")
RESNET = dict(type="ResNet", depth=18)
BACKBONES = {
    "mmpretrain's timm": dict(MMPRETRAIN_TIMM, pretrained=True),
    "mmseg's timm": dict(TIMM, type="mmseg.TIMMBackbone"),
    "a scope of its own": dict(TIMM, type="TIMMBackbone", _scope_="mmseg"),
    "timm from a file": dict(MMPRETRAIN_TIMM, checkpoint_path="gone.pth"),
    "timm by its Hub name": dict(MMPRETRAIN_TIMM, model_name="hf-hub:timm/resnet10t.c3_in1k"),
    "pretrained=": dict(RESNET, pretrained="torchvision://resnet18"),
    "init_cfg": dict(RESNET, init_cfg=[dict(type="Pretrained", checkpoint="gone.pth")]),
}


@pytest.fixture(autouse=True)
def _offline(monkeypatch):
    def fail(*args, **kwargs):
        pytest.fail("it went for pretrained weights")

    pytest.importorskip("timm")
    monkeypatch.setattr("socket.getaddrinfo", fail)
    monkeypatch.setattr("timm.models._builder.load_pretrained", fail)  # even from its cache


def with_backbone(project, backbone, **options):
    options["model.backbone"] = dict(backbone, _delete_=True)
    return load_config(project.config, options | {"model.head.in_channels": [64, 128, 256, 512]})


@pytest.mark.parametrize("backbone", BACKBONES.values(), ids=BACKBONES)
def test_no_backbone_goes_for_its_weights(project, backbone):
    model = load_model(with_backbone(project, backbone))
    model.init_weights()
    assert model.backbone(torch.rand(1, 3, 64, 64))[-1].shape == (1, 512, 2, 2)


def test_testing_resuming_and_fine_tuning_need_only_the_checkpoint(project):
    options = {"train_cfg.max_iters": 2, "val_cfg": None}
    options |= dict(val_dataloader=None, val_evaluator=None)
    checkpoint = train_model(with_backbone(project, MMPRETRAIN_TIMM, **options), "run")
    cfg = with_backbone(project, BACKBONES["mmpretrain's timm"], **options)
    assert "PQ" in evaluate_model(cfg, checkpoint, "tested")
    for start in (dict(load_from=str(checkpoint)), dict(resume=True)):
        cfg.merge_from_dict(dict(work_dir="run", load_from=None, resume=False) | start)
        runner = build_runner(cfg)
        assert runner.model.backbone.timm_model is not None
    assert "pretrained=True" in Path("run/config.py").read_text()  # the record stays true

    with pytest.raises(pytest.fail.Exception, match="went for"):  # as a fresh run must
        train_model(with_backbone(project, BACKBONES["mmpretrain's timm"]), "fresh")


def test_other_settings_stay():
    constant = dict(type="Constant", val=1)
    neck = dict(init_cfg=[constant, dict(type="Pretrained", checkpoint="a.pth")], width=3)
    model = dict(module=dict(pretrained="open-mmlab://resnet18_v1c", neck=[neck]))
    stripped = dict(module=dict(neck=[dict(init_cfg=[constant], width=3)]))
    assert without_pretrained(model, "mmseg") == stripped
    assert len(neck["init_cfg"]) == 2

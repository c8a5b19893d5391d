import math

import pytest
import torch
from mmengine.registry import init_default_scope
from mmseg.datasets import ADE20KDataset
from mmseg.structures import SegDataSample

from mmkmax.apis import load_config, load_model
from mmkmax.evaluation.sources import class_matching
from mmkmax.measuring import comparison
from mmkmax.measuring.cost import count_multiply_adds
from mmkmax.structures import ClassList, resolve_classes
from tests.support import SMALL, named_classes, run


def test_options_reach_the_model_whose_config_gives_the_test_set(project, checkpoint, capsys):
    config = str(project.config)
    options = {"model.test_cfg.instance_on": False}
    result = comparison.measure(config, checkpoint, config, options, "cpu").figures()
    assert math.isnan(result.get("AP", math.nan)) and result["missing_classes"] == 0

    flags = "--model", "ours", config, checkpoint, "--dataset", SMALL, "--out-dir", "out"
    assert run("compare", *flags, "--cfg-options", "model.test_cfg.instance_on=False") == 1
    assert "only its test set is used" in capsys.readouterr().err


def test_every_sliding_window_is_counted():
    cfg = load_config("mmseg::fcn/fcn_r18-d8_4xb2-80k_cityscapes-512x1024.py")
    cfg.model.test_cfg = dict(mode="slide", crop_size=(32, 32), stride=(16, 16))
    init_default_scope("mmseg")
    model = load_model(cfg, device="cpu")
    one, three = (
        count_multiply_adds(
            model, torch.zeros(1, 3, *size), [SegDataSample(metainfo=dict(ori_shape=size))]
        )
        for size in ((32, 32), (32, 64))
    )
    assert three == 3 * one > 0


@pytest.mark.parametrize("model_spelling", [0, 1])
@pytest.mark.parametrize("dataset_spelling", [0, 1])
def test_both_spellings_of_ade20k_match(model_spelling, dataset_spelling):
    spellings = resolve_classes("ade20k"), ClassList.from_metainfo(ADE20KDataset.METAINFO)
    classes = spellings[dataset_spelling]
    names = class_matching.match_classes(spellings[model_spelling].metainfo(), classes, "model.pth")
    assert tuple(names) == classes.names


def test_disagreements_are_reported(monkeypatch):
    messages = []
    monkeypatch.setattr(class_matching, "print_log", lambda message, *_: messages.append(message))
    classes = resolve_classes(named_classes("pillow", "cat", things=["pillow"]))
    class_matching.match_classes(
        dict(classes=["pillow"], stuff_classes=["pillow"]), classes, "m.pth"
    )
    assert "'cat'" in messages[0] and "'pillow'" in messages[1]

from pathlib import Path

import pytest
from mmengine.config import Config

from mmkmax.apis import load_config
from mmkmax.configuration.loading import shipped_configs
from mmkmax.errors import InputError
from tests.support import R50, SMALL

KINDS = "small", "1281_pseudo-labels", "ade20k-641x641", "_semantic", "1025x2049_test"


@pytest.mark.parametrize(
    "name", [name for name in shipped_configs() if name.endswith(KINDS) and "_tf" not in name]
)
def test_no_trace_of_the_old_size_and_root_is_left(name):
    old = load_config(name)
    new = load_config(name, dict(size=(67, 99), data_root="elsewhere"))
    for key in ("model", "train_dataloader", "val_dataloader", "test_dataloader"):
        text = repr(old[key].to_dict()).replace(f"'{old.data_root}'", "'elsewhere'")
        text = text.replace(f"'scale': {old.size[::-1]}", "'scale': (99, 67)")
        assert repr(new[key].to_dict()) == text.replace(str(old.size), "(67, 99)")
        assert key == "model" or ("(67, 99)" in repr(new[key]) and "elsewhere" in repr(new[key]))


def test_a_place_can_still_be_set_apart():
    cfg = load_config(R50, {"val_dataloader.dataset.pipeline.1.size": (33, 33), "size": (65, 65)})
    sizes = [cfg[f"{one}_dataloader"].dataset.pipeline[1].size for one in ("val", "test")]
    assert sizes == [(33, 33), (65, 65)]


def test_a_stock_config_moves_with_its_metrics_but_has_no_size():
    name = "mmdet::mask2former/mask2former_r50_8xb2-lsj-50e_coco-panoptic.py"
    cfg = load_config(name, dict(data_root="new"))
    assert cfg.val_evaluator[0].ann_file == "new/annotations/panoptic_val2017.json"
    assert cfg.train_dataloader.dataset.data_root == "new"
    with pytest.raises(InputError, match="no `size`"):
        load_config(name, dict(size=(65, 65)))


@pytest.mark.parametrize("size", [65, (65,), (65, 0), "65x65"])
def test_a_wrong_size_is_refused(size):
    with pytest.raises(InputError, match="not a height and a width"):
        load_config(SMALL, dict(size=size))


def test_our_configs_are_bases_by_name_and_an_unused_variable_is_reported(monkeypatch):
    Path("child.py").write_text(f"_base_ = 'mmkmax::small/{SMALL}.py'\nsize = (33, 33)")
    assert Config.fromfile("child.py").model == load_config(SMALL).model
    monkeypatch.setattr("mmkmax.configuration.variables._warn", (said := []).append)
    load_config("child.py")
    assert "sets `size` but never uses it" in said[0]

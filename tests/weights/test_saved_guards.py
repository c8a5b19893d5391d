"""Loading a saved model runs none of its contents, and refuses one that is not as it was saved."""

import hashlib
import json
import shutil
import sys
from pathlib import Path

import pytest
from mmdet.registry import MODELS

from mmkmax.apis import find_config, load_config, load_model, save_model
from mmkmax.errors import InputError
from tests.support import load_json
from tests.weights.saved_support import WEIGHTS, rewrite, tiny_config

MARKING = "open('ran', 'w').close()\n"
TIMM = dict(type="mmpretrain.TIMMBackbone", model_name="resnet18.a1_in1k", features_only=True)
OWN_LAYER = """
from mmdet.registry import MODELS
from mmkmax.models.layers import KMeansLayer

@MODELS.register_module()
class OwnLayer(KMeansLayer):
    def __init__(self, flavour, **kwargs):
        super().__init__(**kwargs)
        self.flavour = flavour
"""


@pytest.fixture
def folder(saved, tmp_path, monkeypatch):
    """A copy, beside modules that leave a mark if they are imported."""
    for name in ("marking.py", "K.py", "Darknet.py"):
        Path(name).write_text(MARKING)
    monkeypatch.syspath_prepend(tmp_path)
    yield Path(shutil.copytree(saved, "model"))
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "key, value, cause",
    [
        ("custom_imports", dict(imports=["marking"]), "`custom_imports` is not a setting"),
        ("_base_", "../marking.py", "`_base_` is not a setting"),
        ("scope", "marking", "the scope 'marking'"),
        ("model._scope_", "marking", "the scope 'marking'"),
        ("model.type", "marking", "not a registered component"),
        ("model.backbone.type", "marking.Net", "the scope 'marking'"),
        ("model.backbone.type", "mmdet.marking", "not a registered component"),
        ("model.backbone.norm_cfg.type", "mmdet.utils.collect_env", "the scope 'mmdet.utils'"),
        ("model.head.pixel_decoder.blocks.1", "marking", "not a registered component"),
        ("model.head.pixel_decoder.blocks", "KMaXAxialBlock", "not a list"),
        ("model.head.pixel_decoder.blocks", dict(marking=1), "not a list"),
        ("model.merger.type", "Darknet", r"could run .*Darknet\.py"),  # it is in another registry
        ("model.merger", dict(type="CameraMotionCompensation"), "may not use"),  # it calls `eval`
        ("model.backbone", dict(type="mmseg.VPD"), "may not use"),
        ("model.backbone.init_cfg", dict(type="Pretrained", checkpoint="x"), "from outside"),
        ("model.backbone.pretrained", "x", "from outside"),
        ("model.backbone.style", "../x", "could be a path"),
        ("model.backbone.padding_mode", "marking", "could be a path or code"),
        ("model.merger.semantic_rule", "{{$HOME:x}}", "could be a path or code"),
        ("model.merger.a'b", 1, "not the name of a setting"),
        ("model.merger.class", 1, "not the name of a setting"),
        ("model.backbone", TIMM | dict(model_name="hf-hub:a/b"), "could be a path"),
        ("model.backbone", TIMM | dict(checkpoint_path="x"), "from outside"),
        ("model.backbone", TIMM | dict(pretrained=True), "from outside"),
        ("model.backbone", TIMM | dict(pretrained_cfg=dict(file="x")), "could be a path"),
        ("model.backbone", TIMM | dict(type="mmseg.TIMMBackbone"), "would download"),
        ("pipeline.0", dict(type="LoadImageFromFile"), "may not use"),
        ("pipeline.0", "marking", "need a `type`"),
        ("exif", "../x", "`exif`"),
        ("value_range", "../x", "`value_range`"),
        ("trained_flips", ["diagonal"], "`trained_flips`"),
        ("trained_flips", 3, "malformed"),
        ("classes", "../classes.json", "0 classes"),
        ("format_version", 2, "format 2.*upgrade"),
        ("format", None, "not one that `save-model` wrote"),
    ],
)
def test_a_rewritten_config_is_refused(folder, key, value, cause):
    rewrite(folder, {key: value})
    for name in (folder, folder / "config.json"):
        with pytest.raises(InputError, match=f"^model: .*{cause}"):
            load_model(name)


@pytest.mark.parametrize(
    "key, value, cause",
    [
        ("model.backbone", "resnet", "is 'resnet', not a dict"),
        ("model.head.pixel_decoder", "plain", "not a dict"),
        ("model.test_cfg", "whole", "not a dict or null"),
        ("model.data_preprocessor", [1], "not a dict or null"),
        ("model.backbone.norm_cfg", 3, "not a dict"),  # a setting of upstream's
        ("model.head.type", None, "not a word"),
        ("model.head.cluster_decoder.num_queries", 2.5, "not a whole number"),
        ("model.head.pixel_decoder.depths", [1, "deep"], "a list with each item a whole number"),
        ("model.merger.thing_threshold", "high", "not a number"),
        ("pipeline.0.size", [65], "not a list of 2"),
        ("scores", "good", "not a dict"),
        ("network", {}, "not a word"),
        ("bands", "rgb", "not three whole numbers"),
    ],
)
def test_a_setting_of_the_wrong_type_is_named_with_its_file(folder, key, value, cause):
    rewrite(folder, {key: value})
    with pytest.raises(InputError, match=rf"^model: in its config\.json, `{key}` .*{cause}"):
        load_config(folder)


def test_the_marks_would_show(folder):
    with pytest.raises(TypeError):
        load_model(tiny_config({"model.merger.type": "Darknet"}))
    Path("ran").unlink()
    del sys.modules["Darknet"]


def test_a_timm_backbone_by_its_plain_name_is_allowed(folder):
    rewrite(folder, {"model.backbone": TIMM})
    assert load_config(folder).model.backbone == TIMM


def test_nothing_takes_its_json_for_a_config_file(folder):
    with pytest.raises(InputError, match="a saved model has no data"):
        find_config(folder / "config.json")


def test_an_edit_is_refused_but_new_spacing_and_a_new_card_are_not(folder):
    settings = load_json(folder / "config.json")
    (folder / "config.json").write_text(json.dumps(settings, indent=4), newline="\r\n")
    (folder / "README.md").unlink()
    load_model(folder)
    settings["classes"].reverse()
    (folder / "config.json").write_text(json.dumps(settings))
    with pytest.raises(InputError, match=r"config\.json was edited.*--cfg-options"):
        load_model(tiny_config(), folder)


@pytest.mark.parametrize(
    "name, damage, cause",
    [
        ("model.safetensors", lambda old: old[:-1] + bytes([old[-1] ^ 1]), "is damaged"),
        ("model.safetensors", lambda _: b"version https://git-lfs.github.com/", "git lfs pull"),
        ("model.safetensors", None, "it has no model.safetensors"),
        ("config.json", lambda old: old[:-9], "truncated"),
        ("config.json", None, "it has no config.json"),
    ],
)
def test_damage_is_refused(folder, name, damage, cause):
    if damage:
        (folder / name).write_bytes(damage((folder / name).read_bytes()))
    else:
        (folder / name).unlink()
    with pytest.raises(InputError, match=cause) as refusal:
        load_model(folder)
    assert name in str(refusal.value)


def test_a_pickle_under_the_weights_name_is_not_opened(folder):
    shutil.copy(WEIGHTS, folder / "model.safetensors")
    rewrite(folder, dict(weights_sha256=hashlib.sha256(WEIGHTS.read_bytes()).hexdigest()))
    with pytest.raises(InputError, match=r"model\.safetensors is unusable"):
        load_model(folder)


@pytest.mark.parametrize("name", ["config.json", "model.safetensors"])
def test_a_link_may_lead_to_the_folder_but_not_out_of_it(folder, name):
    Path("latest").symlink_to(folder)
    load_model("latest")
    (folder / name).symlink_to((folder / name).rename("outside").absolute())
    with pytest.raises(InputError, match=f"{name} is a link that leads out"):
        load_model(folder)


def test_a_users_own_component_loads_once_they_import_it(folder, monkeypatch):
    monkeypatch.setattr(MODELS, "_module_dict", dict(MODELS.module_dict))
    Path("own_layer.py").write_text(OWN_LAYER)
    importing, layer = {"custom_imports.imports": "own_layer"}, "model.head.cluster_decoder.layer"
    cfg = tiny_config(importing | {layer: dict(type="OwnLayer", flavour="plain")})
    save_model(cfg, WEIGHTS, "own")
    with pytest.raises(InputError, match=r"cannot be saved.*flavour"):
        save_model(load_config(cfg, {f"{layer}.flavour": "/home/me/x"}), WEIGHTS, "path")

    del sys.modules["own_layer"], MODELS.module_dict["OwnLayer"]
    with pytest.raises(InputError, match=r"'OwnLayer'.*import that first"):
        load_model("own")
    model = load_model(load_config("own", importing))
    assert [one.flavour for one in model.modules() if hasattr(one, "flavour")] == ["plain"]
    del sys.modules["own_layer"]

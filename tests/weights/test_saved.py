"""Saving a model, and using it in place of a config and a checkpoint."""

import json
import shutil
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from mmdet.models import ResNet
from PIL import Image
from safetensors import safe_open

from mmkmax.apis import (
    KMaXInferencer,
    evaluate_model,
    load_config,
    load_model,
    save_model,
    train_model,
)
from mmkmax.apis.saving import portable_settings
from mmkmax.configuration.loading import is_kmax, shipped_configs
from mmkmax.configuration.pipelines import trained_flips
from mmkmax.configuration.pretrained import named_backbones
from mmkmax.engine import runner
from mmkmax.errors import InputError
from mmkmax.saved_model.scores import scores_on
from mmkmax.weights.checkpoints import checkpoint_meta
from tests.support import SMALL, load_json, named_classes, stirred
from tests.weights.saved_support import STORED, WEIGHTS, tiny_config
from tests.weights.support import TINY_TF

FILES = ["README.md", "config.json", "model.safetensors"]
STEP = "test_dataloader.dataset.pipeline.1"
CLASSES = {"model.classes": named_classes(*"abcd", things="bd")}
SEEDED, SEMANTIC = "kmax-deeplab_mobilenet-v2_small", "kmax-deeplab_small_semantic"
SWIN = dict(
    _delete_=True,
    type="SwinTransformer",
    embed_dims=32,
    depths=(1, 1, 1, 1),
    num_heads=(1, 1, 2, 2),
    pretrain_img_size=(224, 224),  # it must stay a tuple
    init_cfg=dict(type="Pretrained", checkpoint="/home/me/swin.pth"),
)


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def random_checkpoint(cfg, names=None):
    torch.manual_seed(0)
    model = stirred(load_model(cfg, device="cpu"))
    for parameter in model.parameters():
        parameter.data += 0.05 * torch.randn_like(parameter)
    meta = checkpoint_meta(model) | dict(dataset_meta=dict(classes=names))
    torch.save(dict(meta=meta, state_dict=model.state_dict()), "random.pth")
    return "random.pth"


@pytest.mark.parametrize(
    "config, options",
    [
        (SMALL, CLASSES),
        (SMALL, CLASSES | {f"{STEP}.zoom": 2.0, "model.backbone": SWIN}),
        (SEEDED, CLASSES | {"model.flips": ["horizontal"]}),
        (SEEDED, CLASSES | {f"{STEP}.zoom": 2.0}),
        (SEMANTIC, {"model.decode_head.num_classes": 4}),
        (SEMANTIC, {"model.decode_head.num_classes": 4, f"{STEP}.zoom": 2.0}),
    ],
)
def test_a_saved_model_predicts_the_same_bits(config, options):
    if config != SEMANTIC:  # so that untrained weights give segments
        limits = "thing_threshold", "stuff_threshold", "pixel_threshold", "overlap_threshold"
        options = options | {f"model.merger.{name}": 0.01 for name in limits}
    reading = {"test_dataloader.dataset.exif": "ignore"}
    reading["test_dataloader.dataset.value_range"] = (100, 3000)
    cfg = load_config(config, {"size": (65, 65), **options, **reading})
    checkpoint = random_checkpoint(cfg, tuple("abcd"))
    save_model(cfg, checkpoint, "saved")

    image, turned = np.random.default_rng(0).integers(0, 4000, (70, 90), np.uint16), Image.Exif()
    turned[0x0112] = 6
    Image.fromarray(image).save("deep.png", exif=turned)
    before, after = KMaXInferencer(cfg, checkpoint, "cpu"), KMaXInferencer("saved", device="cpu")
    (expected,), (found,) = (one("deep.png")["predictions"] for one in (before, after))
    assert expected["segments"] and found["segments"] == expected["segments"]
    assert np.array_equal(found["segment_ids"], expected["segment_ids"])
    assert after.classes == before.classes
    batch = torch.randn(1, 3, 65, 65)
    assert all(map(torch.equal, before.model(batch), after.model(batch)))


def test_every_shipped_backbone_and_layer_can_be_saved():
    repeats = ("_convnext-s", "_convnext-b", "_convnext-l", "ade20k", "max-s_16xb4-150k_coco-")
    names = [name for name in shipped_configs() if not any(one in name for one in repeats)]
    configs = [cfg for cfg in map(load_config, names) if is_kmax(cfg)]
    for backbone in named_backbones([cfg.model for cfg in configs]):  # as a checkpoint records it
        backbone["architecture"] = dict(library="timm", kind="resnet18", name=backbone.pop("name"))
    texts = [json.dumps(portable_settings(cfg)) for cfg in configs]
    assert len({cfg.model.backbone.type for cfg in configs}) >= 7
    assert not any("/" in text or "init_cfg" in text for text in texts)


def test_the_folder_has_three_files_and_no_path(saved, tmp_path):
    assert names_in(saved) == FILES
    for name in FILES:
        content = (saved / name).read_bytes()
        assert b"/srv" not in content and str(tmp_path.parent).encode() not in content
        assert (saved / name).stat().st_mode == (saved / "README.md").stat().st_mode
    state = torch.load(WEIGHTS)["state_dict"]
    with safe_open(saved / "model.safetensors", "pt") as file:
        assert set(file.keys()) == set(state)
        assert all(torch.equal(file.get_tensor(key), state[key]) for key in state)
    assert load_json(saved / "config.json")["format_version"] == 1


def test_a_saved_model_scores_as_its_checkpoint_did(saved):
    cfg, stored = tiny_config(), load_json(STORED / "metrics.json")
    assert evaluate_model(cfg, saved, "beside") == pytest.approx(stored, abs=0.1)
    found = evaluate_model(saved, work_dir="alone", datasets=dict(own=cfg))
    assert found == pytest.approx({f"own/{key}": one for key, one in stored.items()}, abs=0.1)
    assert not [*Path("alone").rglob("*.py")]


def test_a_saved_model_is_a_start_for_training(saved):
    options = {"load_from": str(saved), "train_cfg.max_iters": 1, "optim_wrapper.optimizer.lr": 0}
    trained = torch.load(train_model(tiny_config(options), "run"))["state_dict"]
    assert all(torch.equal(trained[k], one) for k, one in load_model(saved).named_parameters())


def test_what_needs_data_says_what_to_give(saved):
    for call in (
        lambda: train_model(saved),
        lambda: evaluate_model(saved),
        lambda: evaluate_model(saved, datasets=saved),
        lambda: evaluate_model(saved, datasets=load_config(saved)),
    ):
        with pytest.raises(InputError, match=r"has no data.*CHECKPOINT.*load_from.*--dataset"):
            call()
    with pytest.raises(InputError, match="give a checkpoint"):
        evaluate_model(tiny_config())


def test_options_change_a_saved_model_which_survives_a_change_of_folder(saved, monkeypatch):
    shutil.copytree(saved, "pretrained")  # not the word for the authors' weights
    cfg = load_config("pretrained", {"size": (65, 65), "model.merger.thing_threshold": 0.6})
    assert load_model(tiny_config(), "pretrained").merger.thing_threshold == 0.3
    monkeypatch.chdir(saved.parent)
    model = load_model(cfg)
    assert model.merger.thing_threshold == 0.6
    assert model.cfg.test_dataloader.dataset.pipeline[1].size == (65, 65)


def test_either_file_stands_for_the_folder(saved):
    assert load_config(saved / "config.json").saved_model == str(saved)
    assert load_model(tiny_config(), saved / "model.safetensors").dataset_meta["classes"]


def test_a_config_with_imports_is_saved_by_names():
    cfg = load_config(SMALL)
    cfg.model.backbone.type, cfg.model.backbone.depth = ResNet, np.int64(18)
    backbone = portable_settings(cfg)["model"]["backbone"]
    assert backbone["type"] == "mmdet.ResNet" and type(backbone["depth"]) is int
    cfg.model.backbone.depth = Path("/home/me")
    with pytest.raises(InputError, match=r"cannot be saved.*`model.backbone.depth`"):
        portable_settings(cfg)


def test_an_auxiliary_head_that_was_not_trained_is_not_saved():
    content = torch.load(WEIGHTS)
    state = {k: one for k, one in content["state_dict"].items() if "auxiliary_head" not in k}
    torch.save(content | dict(state_dict=state), "bare.pth")
    save_model(tiny_config(), "bare.pth", "saved")
    with safe_open("saved/model.safetensors", "pt") as file:
        assert set(file.keys()) == set(state) < set(content["state_dict"])


@pytest.mark.parametrize(
    "step, flips",
    [
        (dict(type="PanopticFlip"), ["horizontal"]),
        (dict(type="mmdet.PanopticFlip", prob=0, vertical_prob=0.5), ["vertical"]),
        (dict(type="RandomFlip", prob=0.5, direction="diagonal"), []),
        (dict(type="RandomFlip", prob=[0, 1], direction=["horizontal", "vertical"]), ["vertical"]),
        (dict(type="RandomChoice", transforms=[[dict(type="RandomFlip", prob=1)]]), ["horizontal"]),
    ],
)
def test_the_training_flips_are_found(step, flips):
    loader = dict(dataset=dict(type="RepeatDataset", dataset=dict(pipeline=[step])))
    assert trained_flips(load_config(dict(model={}, train_dataloader=loader))) == flips


def test_saving_again_keeps_the_flips_and_only_scores_that_still_hold():
    scores = save_model(tiny_config(), WEIGHTS, "first", test=True)
    assert scores["split"] == "training"  # this config has no other images
    assert scores["values"] == pytest.approx(load_json(STORED / "metrics.json"), abs=0.1)
    save_model("first", None, "same")
    assert all(Path("same", one).read_bytes() == Path("first", one).read_bytes() for one in FILES)
    assert load_config("same").trained_flips == ["horizontal"]
    assert save_model(load_config("first", {"size": (65, 65)}), None, "other") is None
    assert "No scores" in Path("other/README.md").read_text()


@pytest.mark.parametrize("earlier_runs", [0, 50], ids=["alone", "in a busy second"])
def test_the_card_has_the_validation_scores_of_that_very_step(earlier_runs, monkeypatch):
    if earlier_runs:  # its folder then has a number after the time
        monkeypatch.setattr(runner, "_RUNS_BY_SECOND", defaultdict(lambda: earlier_runs))
    options = {
        "load_from": str(WEIGHTS),
        "train_cfg.max_iters": 2,
        "train_cfg.val_interval": 2,
        "default_hooks.logger.interval": 1,
        "default_hooks.checkpoint": dict(interval=1, save_best="PQ", rule="greater"),
    }
    cfg = tiny_config(options)
    expected = evaluate_model(cfg, train_model(cfg, "run"), "tested")
    scores = save_model(cfg, "run/iter_2.pth", "last")
    assert scores["values"] == pytest.approx(expected) and expected["PQ"] > 10
    card = Path("last/README.md").read_text()
    assert "training split" in card and f"{expected['PQ']:.1f}" in card
    assert save_model(cfg, "run/iter_1.pth", "unscored") is None
    moved = shutil.copy("run/best_PQ_iter_2.pth", "moved.pth")
    assert save_model(cfg, moved, "best")["values"] == pytest.approx(dict(PQ=expected["PQ"]))
    assert "optimistic" in Path("best/README.md").read_text()


def test_names_stay_text_in_the_card_and_the_config():
    names = ["<script>x</script>", "a|b", "[c](http://d)", "{{fileDirname}}", "$e$\n---", "猫/犬"]
    cfg = tiny_config({"model.classes": named_classes(*names, things=names[3:])})
    torch.save(dict(state_dict=torch.load(WEIGHTS)["state_dict"]), "nameless.pth")
    Path("m.json").write_text('{"PQ": 12.34, "*x*": 1, "AP": null, "file": "/home/me"}')
    save_model(cfg, "nameless.pth", "saved", metrics="m.json", split="<b>held-out")
    assert load_model("saved").classes.names == tuple(names)
    _, front, card = Path("saved/README.md").read_text(encoding="utf-8").split("---\n", 2)
    assert yaml.safe_load(front)["pipeline_tag"] == "image-segmentation"
    escaped = r"\<script\>x", r"a\|b", r"\[c\](", r"\$e\$ ---", "猫/犬", r"\<b\>held-out split"
    assert all(text in card for text in (*escaped, r"\*x\*", "12.3")) and "/home" not in card


def test_scores_may_be_numpy_numbers_as_mmsegmentation_gives_them():
    metrics = dict(mIoU=np.float32(12.5), mAcc=np.float32("nan"))
    assert json.dumps(scores_on("test", "", metrics)["values"]) == '{"mIoU": 12.5}'


def test_a_metrics_file_needs_its_split_and_some_scores():
    Path("m.json").write_text('{"images": []}')
    with pytest.raises(InputError, match="--split"):
        save_model(tiny_config(), WEIGHTS, "saved", metrics="m.json")
    with pytest.raises(InputError, match=r"m\.json: it has no scores"):
        save_model(tiny_config(), WEIGHTS, "saved", metrics="m.json", split="test")
    assert not Path("saved").exists()


@pytest.mark.parametrize("name", FILES)
def test_no_file_of_the_users_is_lost(name):
    Path("mine").mkdir()
    Path("mine", name).write_text("mine")
    with pytest.raises(InputError, match=f"already has {name}"):
        save_model(tiny_config(), WEIGHTS, "mine")
    assert names_in("mine") == [name]
    Path("mine", name).rename("mine/notes")
    save_model(tiny_config(), WEIGHTS, "mine")
    assert names_in("mine") == [*FILES, "notes"] and Path("mine/notes").read_text() == "mine"


@pytest.mark.parametrize("folder", ["new", "."])
def test_nothing_is_in_place_until_all_is_written(folder, monkeypatch):
    def interrupt(path):
        assert not any(Path(folder, name).exists() for name in FILES)  # as a kill would leave it
        if path.name == "config.json":
            raise KeyboardInterrupt

    monkeypatch.setattr("mmkmax.saved_model.folder.flush_to_disk", interrupt)
    with pytest.raises(KeyboardInterrupt):
        save_model(tiny_config(), WEIGHTS, folder)
    assert names_in(".") == []


def test_published_weights_are_saved_with_their_terms(published, server):
    save_model(TINY_TF, "pretrained", "saved")
    assert "The weights are the authors'. Terms: " in Path("saved/README.md").read_text()
    batch = torch.randn(1, 3, 65, 65)
    assert all(
        map(torch.equal, load_model(TINY_TF, "pretrained")(batch), load_model("saved")(batch))
    )
    with pytest.raises(InputError, match="TensorFlow network"):
        load_model(published.release, "saved")

"""`new-config --from`."""

import shutil
from pathlib import Path

import pytest
import torch

from mmkmax.apis import load_config, load_model, save_model, train_model
from mmkmax.datasets.scenes import write_scenes
from mmkmax.weights.checkpoints import checkpoint_meta, load_weights
from mmkmax.weights.class_layers import class_changes
from tests.support import R50, SMALL, real_data, run
from tests.weights.saved_support import tiny_text

SEEDED, SEMANTIC = "kmax-deeplab_mobilenet-v2_small", "kmax-deeplab_small_semantic"
FCN = "mmseg::fcn/fcn_r18-d8_4xb2-80k_cityscapes-512x1024.py"
QUERIES = "model.head.cluster_decoder.num_queries"


@pytest.fixture(scope="module")
def rounds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rounds")
    for name in ("round1", "more", "renamed"):
        source = real_data(f"data/awkward/second_round/{name}")
        assert run("import-dataset", source, "--out", folder / name, "--background", "table") == 0
    return folder


@pytest.fixture
def scenes():
    write_scenes(Path("data"), "train", 1, 0, (65, 65))
    return "data"


def new_config(base, data, out, *flags):
    return run("new-config", "--base", base, "--data", data, "--out", out, *flags)


def names_of(config):
    return [one["name"] for one in load_config(config).classes]


def first_model(base, data, *flags):
    """Its weights are random, which tells each row from the others."""
    assert new_config(base, data, "first.py", *flags) == 0
    model = load_model("first.py", device="cpu")
    for parameter in model.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    meta = checkpoint_meta(model) | dict(dataset_meta=dict(classes=names_of("first.py")))
    torch.save(dict(meta=meta, state_dict=model.state_dict()), "first.pth")
    return model


def started(config):
    cfg = load_config(config)
    model = load_model(cfg, device="cpu")
    load_weights(model, torch.load(cfg.load_from), "first", "fine-tuning", names_of(config))
    return model


@pytest.mark.parametrize("base, layers", [(SMALL, 5), (SEEDED, 1), (SEMANTIC, 5), (FCN, 2)])
def test_classes_that_stay_keep_their_weights(rounds, capsys, base, layers):
    before, old = first_model(base, rounds / "round1").state_dict(), names_of("first.py")
    for data, new, dropped in (("more", "banana", False), ("renamed", "plum", True)):
        capsys.readouterr()
        assert new_config(base, rounds / data, "next.py", "--from", "first.pth") == 0
        said, names = capsys.readouterr().out, names_of("next.py")
        kept = [name for name in names if name != new]
        assert f"kept classes = {', '.join(map(repr, kept))}:" in said
        assert f"new classes = '{new}':" in said and "other weights" not in said
        assert ("dropped classes = 'apple'" in said) == dropped

        after = started("next.py").state_dict()
        changed = [key for key in after if not torch.equal(after[key], before[key])]
        assert len(changed) == 2 * layers
        for key in changed:
            for name in kept:
                assert torch.equal(after[key][names.index(name)], before[key][old.index(name)])
            assert torch.equal(after[key][len(names) :], before[key][len(old) :])  # void
            assert not any(torch.equal(after[key][names.index(new)], row) for row in before[key])


def test_a_saved_model_is_trained_on_after_the_project_moves(rounds):
    before = first_model(SEEDED, rounds / "round1").head.voter.classifier.weight
    save_model("first.py", "first.pth", "project/saved")
    assert new_config(SEEDED, rounds / "more", "project/next.py", "--from", "project/saved") == 0
    shutil.move("project", "moved")
    options = {"size": (33, 33), "train_cfg.max_iters": 1, "optim_wrapper.optimizer.lr": 0}
    cfg = load_config("moved/next.py", options)
    after = torch.load(train_model(cfg, "run"))["state_dict"]["head.voter.classifier.weight"]
    old, new = names_of("first.py"), names_of("moved/next.py")
    assert torch.equal(after[new.index("lime")], before[old.index("lime")])


def test_a_model_on_the_hub_is_named_by_its_address(scenes, saved, monkeypatch, capsys):
    monkeypatch.setattr("mmkmax.saved_model.folder.fetch", lambda at, name: (saved / name, at))
    Path("tiny.py").write_text(tiny_text())
    assert new_config("tiny.py", scenes, "next.py", "--from", "hf://me/scenes") == 0
    assert load_config("next.py").load_from == "hf://me/scenes"
    assert "kept classes = 'sky'" in capsys.readouterr().out


def test_no_learnt_centre_is_lost(scenes):
    before = first_model(SMALL, scenes, "--cfg-options", f"{QUERIES}=40").head.cluster_decoder
    for count, flags in ((40, []), (48, ["--cfg-options", f"{QUERIES}=48"])):
        assert new_config(SMALL, scenes, "next.py", "--from", "first.pth", *flags) == 0
        centers = started("next.py").head.cluster_decoder.centers
        assert len(centers) == count and torch.equal(centers[:40], before.centers)


def test_published_classes_are_listed_with_no_download(scenes, capsys):
    assert new_config(R50, scenes, "next.py", "--from", "pretrained") == 0
    assert "kept classes = 'sand'" in capsys.readouterr().out
    assert load_config("next.py").load_from == "pretrained"


def test_what_cannot_be_started_from_is_refused_before_anything_is_written(scenes, capsys):
    torch.save(first_model(SMALL, scenes).state_dict(), "bare.pth")
    for base, flags, cause in (
        (SEEDED, ["first.pth"], "Give the `--base` that it was trained on"),
        (SMALL, ["absent.pth"], "no such file"),
        (SMALL, ["bare.pth"], "does not name its classes"),
        (SMALL, ["first.pth", "--cfg-options", "load_from=a.pth"], "would replace"),
    ):
        assert new_config(base, scenes, "next.py", "--from", *flags) == 1
        assert cause in capsys.readouterr().err and not Path("next.py").exists()


def test_only_case_may_differ_in_a_name():
    changes = class_changes(["Cell", "dog", "Dog", "cat"], ["cell", "Dog", "cats"])
    assert changes == dict(kept="'cell', 'Dog'", new="'cats'", dropped="'dog', 'cat'")

"""One model from sets with different kinds of label, through the commands."""

import shutil
from pathlib import Path

import pytest

from benchmarks.hide_labels import TrainingSet, hide
from mmkmax.apis import load_config
from mmkmax.datasets.data_folder import Split
from mmkmax.datasets.scenes import write_scenes
from mmkmax.fitting.sampling import repeats_for
from mmkmax.structures import ClassList
from tests.support import SIZE, load_json, run
from tests.trained import RECIPES

SETS = "whole", "class_masks", "things"
SEEDED, _, _UNTRAINED = RECIPES["seeded"]


@pytest.fixture
def sets():
    """A few whole scenes, class masks and things alone. Each validates on its training images."""
    for name, count in (("train", 8), ("val", 2)):
        write_scenes(Path("scenes"), name, count, len(name), SIZE)
    hide("kinds", Path("scenes"), Path(), whole=2, seed=0)
    for name in SETS[1:]:
        for train, val in zip(*(Split.in_folder(Path(name), one) for one in ("train", "val"))):
            val.symlink_to(train.resolve())


def new_config(*arguments, base=SEEDED, out="mine.py"):
    return run("new-config", "--base", base, "--out", out, "--size", *SIZE, "--data", *arguments)


def test_the_sets_train_together_and_every_command_scores_them_alike(sets, trained, capsys):
    options = [f"{key}={value}" for key, value in _UNTRAINED.items()]
    assert new_config(*SETS, "--cfg-options", "train_cfg.max_iters=2", *options) == 0
    table = " ".join(capsys.readouterr().out.split())
    assert "| ball | thing | objects | pixels, no objects | objects |" in table
    assert "| sky | stuff | pixels | pixels | maybe in the rest |" in table
    assert run("check-dataset", "mine.py") == 0 and "unlabelled." not in capsys.readouterr().out
    more = (
        "default_hooks.checkpoint.save_best=things/PQ",
        "val_cfg.type=KMaXValLoop",
        "val_cfg.loss=True",
    )
    assert run("train", "mine.py", "--cfg-options", *more) == 0

    checkpoint = trained("seeded").checkpoint
    assert (
        run("test", "mine.py", checkpoint, "--work-dir", "own", "--report", "--show-dir", "shown")
        == 0
    )
    assert len([*Path("shown").rglob("*.jpg")]) == 8
    own = load_json("own/metrics.json")
    assert own["things/PQ"] > 30 and own["things/PQ_st"] is own["class_masks/AP"] is None
    assert "is exhaustive for" in Path("own/report.html").read_text()
    for name in SETS[1:]:
        assert new_config(name, out=f"{name}.py") == 0
        assert run("test", "mine.py", checkpoint, "--work-dir", "x", "--dataset", f"{name}.py") == 0
        for key, value in load_json(f"x/{name}/metrics.json").items():
            assert own[f"{name}/{key}"] == pytest.approx(value), (name, key)

        assert (
            run("predict", "mine.py", checkpoint, f"{name}/val_images", "--out-dir", name + "_")
            == 0
        )
        truth = "--gt-json", f"{name}/val.json", "--gt-dir", f"{name}/val"
        found = "--pred-json", f"{name}_/predictions.json", "--pred-dir", f"{name}_/predictions"
        assert run("score", *truth, *found, "--out", "scores.json") == 0
        assert load_json("scores.json")["PQ"] == pytest.approx(own[f"{name}/PQ"], abs=0.1)


def test_things_stuff_and_a_class_map_apply_to_all_the_sets(sets):
    Path("map.json").write_text('{"toy": ["ball", "box"], "sand": null}')
    assert new_config(*SETS, "--class-map", "map.json", "--stuff", "star", "--things", "toy") == 0
    cfg = load_config("mine.py")
    kinds = {one["name"]: one["isthing"] for one in cfg.model.classes}
    assert kinds == dict(sky=False, grass=False, toy=True, star=False)
    whole, masks, things = (one.dataset for one in cfg.train_dataloader.dataset.datasets)
    assert whole.stuff == things.stuff == ["star"] and masks.class_masks == ["toy"]
    assert new_config(*SETS, "--things", "moon") == 1


def test_a_thing_that_has_only_class_masks_is_pointed_out(sets, capsys):
    assert new_config("class_masks", "--things", "ball", "box", "star") == 0
    assert "no set tells the objects of" in capsys.readouterr().out
    assert load_config("mine.py").val_dataloader.dataset.class_masks


def test_a_background_that_holds_other_sets_classes_is_refused(sets, capsys):
    source = TrainingSet(Path("scenes"))
    source.write(source.records, ClassList(source.classes[3:4]), Path("balls"))
    assert run("import-dataset", "balls", "--out", "backed", "--background", "other") == 0
    for arguments in (["backed"], ["balls", "--background", "other"]):
        assert new_config("whole", *arguments) == 1
        error = capsys.readouterr().err
        assert "'other' is all that it leaves" in error and "`--exhaustive`" in error


def test_exhaustive_sets_alone_get_a_background_and_stock_models_take_only_those(sets, capsys):
    assert new_config("things") == 0
    assert load_config("mine.py").model.classes[-1]["name"] == "background"
    rcnn = "mmdet::mask_rcnn/mask-rcnn_r50_fpn_1x_coco.py"
    assert new_config("things", base=rcnn) == 0
    assert load_config("mine.py").val_dataloader.dataset.background == "background"
    assert new_config(*SETS, base=rcnn) == 1 and "cannot learn from" in capsys.readouterr().err


def test_our_semantic_model_learns_from_the_rest_and_is_scored_on_it(sets):
    base, _, options = RECIPES["semantic"]
    options = ["train_cfg.max_iters=2", *(f"{key}={value}" for key, value in options.items())]
    assert new_config("class_masks", "things", "--cfg-options", *options, base=base) == 0
    assert run("train", "mine.py") == run("test", "mine.py", "work_dirs/mine/iter_2.pth") == 0
    rows = Path("work_dirs/mine/things/per_class.csv").read_text().splitlines()[1:4]
    assert [row.split(",")[0] for row in rows] == ["ball", "box", "star"]
    assert load_json("work_dirs/mine/metrics.json")["things/mIoU"] < 10  # and not a recall


def test_a_sets_share_follows_its_weight():
    assert repeats_for([40, 400], [1, 1]) == [10, 1]
    assert repeats_for([100, 100], [3, 2]) == [3, 2]


def test_pseudo_labels_are_a_folder_to_train_on(sets, trained, capsys):
    model = trained("seeded")
    shutil.copytree("scenes/train_images", "new")
    assert run("pseudo-label", model.config, model.checkpoint, "new", "--out", "whole") == 1
    assert run("pseudo-label", model.config, model.checkpoint, "new", "--out", "guessed") == 0
    said = capsys.readouterr().out
    assert "| threshold | precision, %" in said and "fitted on val" in said
    truth = "--gt-json", "guessed/train.json", "--gt-dir", "guessed/train"
    found = "--pred-json", "scenes/train.json", "--pred-dir", "scenes/train"
    assert run("score", *truth, *found, "--out", "scores.json") == 0
    assert load_json("scores.json")["mIoU"] > 70 and "is model-labelled" in capsys.readouterr().out
    assert new_config("whole", "guessed") == 0 and "a model" in capsys.readouterr().out

    strict = "--out", "guessed", "--min-score", 1.1
    assert run("pseudo-label", model.config, model.checkpoint, "new", *strict) == 0
    assert "6 of the 6 classes have no segment" in capsys.readouterr().out

"""Folds, their pooled score, and the labels that they find suspect."""

import csv
import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mmengine.registry import DATASETS

from benchmarks.wrong_labels import count, plant
from mmkmax.apis import load_config, new_config
from mmkmax.datasets.data_folder import Split
from mmkmax.datasets.scenes import write_scenes
from mmkmax.errors import InputError
from mmkmax.evaluation.metrics.panoptic_quality import match_segments
from mmkmax.files.writing import write_json
from mmkmax.fitting.writer import write_config
from mmkmax.validation.folds import Folds, assign_folds
from mmkmax.validation.suspects import (
    MERGED,
    MISSING,
    WRONG_CLASS,
    agreements,
    find_suspects,
    ranked,
)
from tests.evaluation.support import CLASSES, strip
from tests.support import SIZE, SMALL, load_json, run
from tests.trained import RECIPES


def paths_in(dataset):
    data = DATASETS.build(dataset)
    return [data.get_data_info(index)["img_path"] for index in range(len(data))]


def trained_on(folds, fold):
    return paths_in(folds.training(fold).train_dataloader.dataset)


def test_folds_are_even_keep_copies_together_and_spread_rare_classes():
    marks = [[str(number)] for number in (*range(18), 0, 1)]
    folds = assign_folds([{0, 1} if 5 <= n < 9 else {0} for n in range(20)], marks, 4, seed=0)
    assert folds[:2] == folds[18:] and sorted(folds[5:9]) == [0, 1, 2, 3]
    assert np.ptp(np.bincount(folds)) <= 2
    with pytest.raises(InputError, match="3 folds need as many distinct images"):
        assign_folds([{0}] * 3, [["a"], ["a"], ["b"]], 3, seed=0)


def test_a_fold_trains_on_exactly_the_other_images_of_both_splits():
    train, val = (
        Split(*write_scenes(Path(), name, n, n, SIZE)) for name, n in (("a", 4), ("b", 3))
    )
    shutil.copy(train.images / "0000.png", val.images / "0001.png")
    write_config(SMALL, train, val, Path("mine.py"))
    folds = Folds(load_config("mine.py"), 3, seed=0)
    assert len(folds.paths) == 7 and folds.of_image[0] == folds.of_image[5]
    for fold in range(3):
        others = [path for path, own in zip(folds.paths, folds.of_image) if own != fold]
        assert trained_on(folds, fold) == others


def test_an_image_of_both_splits_counts_once_and_its_classes_can_be_balanced(project):
    cfg = load_config(project.config)
    cfg.val_dataloader.dataset.indices = [2, 3, 0]
    own = dict(cfg.train_dataloader.dataset, indices=[1, 0])
    cfg.train_dataloader.dataset = dict(type="ClassBalancedDataset", dataset=own, oversample_thr=0)
    folds = Folds(cfg, 4, seed=0)
    assert [Path(path).stem for path in folds.paths] == ["0000", "0001", "0002", "0003"]
    assert paths_in(folds.tested().test_dataloader.dataset) == folds.paths
    assert trained_on(folds, folds.of_image[1]) == [folds.paths[0], *folds.paths[2:]]


def test_no_fold_trains_on_a_model_labelled_copy_of_its_images():
    for folder, split, n in (("true", "train", 3), ("true", "val", 1), ("guessed", "train", 4)):
        write_scenes(Path(folder), split, n, seed=len(split), size=SIZE)
    write_json(
        Path("guessed/train.json"), load_json("guessed/train.json") | dict(model_labelled="m")
    )
    folds = Folds(load_config(new_config(SMALL, ["true", "guessed"])), 2, seed=0)
    assert len(folds.paths) == 4
    for fold in range(2):
        guessed = {Path(path).name for path in trained_on(folds, fold) if "guessed" in path}
        kept = {
            Path(path).name for path, own in zip(folds.paths[:3], folds.of_image) if own != fold
        }
        assert guessed == kept | {"0003.png"}


def test_each_kind_of_fault_is_found_and_a_poor_outline_is_not():
    truth, found = strip("aaaa~~~~~bbbbbb~cccc"), strip("xxxx~yy~~aaabbb~~~~c")
    scores = np.array([1.0, 0.9, 0.8, 1.0, 0.7, 0.6])  # sky, a, b, c, x and y
    suspects = [*find_suspects(dict(img_name="p"), match_segments(truth, found), scores, CLASSES)]
    assert [(one.fault, one.certainty, one.box) for one in suspects] == [
        (WRONG_CLASS, 0.7, (0, 0, 4, 1)),
        (MISSING, 0.6, (5, 0, 2, 1)),
        (MERGED, pytest.approx(0.8), (9, 0, 6, 1)),
    ]


def test_cut_objects_come_last_where_the_labels_always_leave_them_out():
    def framed(text):
        one = strip(text)
        return replace(one, ids=np.pad(one.ids, ((1, 1), (0, 0)), constant_values=1))

    pairs = [("~~~aa~~~", "bb~aa~~~")] * 3 + [("~~~~~~~~", "~~~aa~~~")]
    matchings = [match_segments(*map(framed, pair)) for pair in pairs]
    agreed = sum(map(agreements, matchings), Counter())
    assert agreed == {(0, True): 4, (1, False): 3}  # the sky, and whole cats
    suspects = [x for one in matchings for x in find_suspects({}, one, np.full(3, 0.9), CLASSES)]
    assert [(suspicion, one.box) for suspicion, one in ranked(suspects, agreed)] == [
        (pytest.approx(0.9 * 4 / 6), (3, 1, 2, 1)),
        *[(pytest.approx(0.9 * 1 / 5), (0, 1, 2, 1))] * 3,
    ]


def test_cross_validation_finds_planted_faults_and_continues(trained, capsys):
    write_scenes(Path("true"), "train", 12, seed=5, size=SIZE)
    plant(Path("true"), Path("planted"), share=0.3, seed=0)
    base, _, options = RECIPES["seeded"]  # from a model that knows such scenes, but not these
    options = options | {"size": SIZE, "train_cfg.max_iters": 1, "optim_wrapper.optimizer.lr": 0.0}
    data = Split.in_folder(Path("planted"), "train")
    write_config(
        base, data, data, Path("mine.py"), options=options, start_from=trained("seeded")[1]
    )
    command = "cross-validate", "mine.py", "--folds", 2, "--out-dir", "out"
    assert run(*command) == 0
    figures = load_json("out/metrics.json")
    assert 30 < figures["PQ_low"] < figures["PQ"] < figures["PQ_high"] < 100
    with Path("out/suspect_labels.csv").open() as file:
        suspicions = [float(row["suspicion"]) for row in csv.DictReader(file)]
    assert suspicions == sorted(suspicions, reverse=True)
    rows = count(Path("planted"), Path("out/suspect_labels.csv")).splitlines()[2:]
    planted, found = np.sum([[*map(int, row.split("|")[2:4])] for row in rows], 0)
    assert found >= planted / 2 > 2 and "Suspect labels" in Path("out/report.html").read_text()

    written = Path("out/fold_0/iter_1.pth").stat().st_mtime_ns
    shutil.rmtree("out/fold_1")
    assert run(*command) == 0 and load_json("out/metrics.json") == figures
    assert Path("out/fold_0/iter_1.pth").stat().st_mtime_ns == written
    assert run(*command, "--seed", 1) == 1 and "choose another --out-dir" in capsys.readouterr().err


def test_cross_validation_follows_the_evaluator_and_guards_its_folder(project, capsys):
    options = "test_evaluator.boundary=True", "test_evaluator.class_map.ball=box"
    options += "default_hooks.checkpoint.out_dir=kept", "default_hooks.checkpoint.save_last=False"
    command = "cross-validate", project.config, "--folds", 2, "--out-dir", "out"
    command += "--cfg-options", "train_cfg.max_iters=1", *options
    write_json(Path("out/folds.json"), dict(mine=1))
    assert run(*command) == 1 and load_json("out/folds.json") == dict(mine=1)
    Path("out/folds.json").unlink()
    assert run(*command) == 0 and "boundary_PQ" in load_json("out/metrics.json")
    assert "ball" not in Path("out/per_class.csv").read_text()
    assert run(*command, "--seed", 1) == 1 and "its runs differ" in capsys.readouterr().err


def test_the_training_split_is_tested_as_a_test_set_is(project, checkpoint):
    for split in ("test", "train"):  # the project's are the same images
        options = "--split", split, "--cfg-options", "work_dir=test"
        assert run("test", project.config, checkpoint, *options) == 0
    assert load_json("test/train/metrics.json") == load_json("test/metrics.json")
    one = "--cfg-options", "train_dataloader.dataset.indices=1", "--work-dir", "one"
    assert run("test", project.config, checkpoint, "--split", "train", *one) == 0
    assert load_json("one/metrics.json") != load_json("test/metrics.json")

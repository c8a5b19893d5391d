"""A model is its runs."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats

from benchmarks.equal_models import told_apart
from mmkmax.evaluation.explain.confidence_intervals import Estimate
from mmkmax.evaluation.explain.runs import MeanOverRuns
from mmkmax.files.checkpoints import is_finished
from mmkmax.files.latex import latex_table
from mmkmax.measuring.standings import verdict
from mmkmax.visualization.plots import band, read_curves
from tests.support import run


def runs(*values):
    """On a test set whose images leave no doubt."""
    return MeanOverRuns.of([Estimate(value, np.full(9, value), 40) for value in values])


def test_without_doubt_about_the_images_the_intervals_are_students_and_welchs():
    first, second = (50.0, 53.0, 51.0), (40.0, 48.0, 41.0)
    assert runs(*first).interval() == pytest.approx(
        stats.ttest_1samp(first, 0).confidence_interval()
    )
    welch = stats.ttest_ind(first, second, equal_var=False).confidence_interval()
    assert runs(*first).minus(runs(*second))[1:] == pytest.approx(welch)
    lone = stats.ttest_ind([45.0], first).confidence_interval()
    assert runs(45.0).minus(runs(*first))[1:] == pytest.approx(lone)


@pytest.mark.parametrize("count", [2, 3, 5])
def test_equal_models_are_seldom_told_apart_and_unequal_ones_often(count):
    assert told_apart((count, count), (5, 5), 400) <= 7  # the share's standard error is 1.1
    assert told_apart((count, count), (1, 1), 40, gap=30) >= 90


def test_a_verdict_says_what_it_is_about():
    assert verdict("A", "B", 1, 2, (3, 3)) == verdict("B", "A", -2, -1, (2, 5)) == "A is better"
    assert verdict("A", "B", 1, 2, (1, 1)).startswith("A is better; this is about these two check")
    assert "cannot tell them apart, if runs of B vary" in verdict("A", "B", -1, 2, (3, 1))


def test_names_stay_text_in_latex():
    table = latex_table([["model", "PQ_th"], ["[a] 5% & \\input{x}\n\n~", "1 ± 2"]], 1, "")
    assert r"PQ\_th" in table and r"{lr}" in table
    assert r"{[}a{]} 5\% \& \textbackslash{}input\{x\} \textasciitilde{} & 1 $\pm$ 2 \\" in table
    assert "-{}-{}-tta '{}' & --" in latex_table([["---tta ''", "–"]], 1, "")


def test_a_band_joins_runs_that_logged_at_other_steps():
    steps, mean, low, high = band([{0: 0.0, 10: 10.0}, {2: 4.0, 6: 4.0, 12: 4.0}])
    assert steps.tolist() == [2, 6, 10] and mean.tolist() == [3, 5, 7]
    assert low.tolist() == [2, 4, 4] and high.tolist() == [4, 6, 10]
    assert band([{9: 1.0}, {11: 3.0}])[:, 0].tolist() == [10, 2, 1, 3]
    assert not band([{50: 40.0, 100: 60.0}, {20: 10.0}]).size  # the second was killed


def test_a_score_that_is_logged_by_epoch_is_drawn_at_its_step():
    records = [
        dict(step=50, loss=2),
        dict(step=1, AP=5),
        dict(step=100, loss=1),
        dict(step=2, AP=7),
    ]
    Path("run/1/vis_data").mkdir(parents=True)
    Path("run/1/vis_data/scalars.json").write_text("\n".join(map(json.dumps, records)))
    assert read_curves(Path("run"))["AP"] == {50: 5, 100: 7}


def test_seeds_train_continue_compare_and_plot(project, checkpoint, capsys):
    def weights(seed, step=4):
        return torch.load(f"runs/seed_{seed}/iter_{step}.pth")["state_dict"]

    train = "train", project.config, "--work-dir", "runs", "--seeds"
    assert run(*train, 0) == 0
    written = Path("runs/seed_0/iter_4.pth").stat().st_mtime_ns
    assert run(*train, 0, 7) == 0 and Path("runs/seed_0/iter_4.pth").stat().st_mtime_ns == written
    assert not all(map(torch.equal, weights(0).values(), weights(7).values()))
    assert run(*train, 1, 1) == run(*train, 1, "--cfg-options", "randomness.seed=2") == 1
    assert run(*train, 0, 1, "--cfg-options", "optim_wrapper.optimizer.lr=0.05") == 1
    assert "differ from this one in config" in capsys.readouterr().err
    assert run(*train, 1, "--minutes", 1) == 1 and "one in minutes" in capsys.readouterr().err

    models = (
        "--model",
        "new_1",
        project.config,
        "runs",
        "--model",
        "old",
        project.config,
        checkpoint,
    )
    assert run("compare", *models, "--out-dir", "out", "--report", "--explain") == 0
    with Path("out/comparison.csv").open() as file:
        new, old = csv.DictReader(file)
    assert (new["runs"], old["runs"], old["mIoU, s.d."]) == ("2", "1", "") and new["mIoU, s.d."]
    assert "if runs of old vary" in Path("out/differences.csv").read_text()
    assert r"new\_1 & 2 & " in Path("out/comparison.tex").read_text()
    assert run("compare", *models, checkpoint, "--out-dir", "out") == 1
    assert "given twice" in capsys.readouterr().err

    shutil.copy("runs/seed_0/iter_4.pth", "best.pth")
    compare = "compare", "--out-dir", "out", "--model", "new", project.config
    assert run(*compare, "runs", "best.pth") == 1 and "are of one run" in capsys.readouterr().err
    assert run(*compare, "runs", "typo.pth") == 1 and "typo.pth: no such" in capsys.readouterr().err

    assert run("plot-curves", "runs", checkpoint.parent) == 0 and Path("runs/curves.png").is_file()


def test_a_killed_run_is_not_compared_until_it_is_continued(project, capsys):
    often = "default_hooks.checkpoint.interval=2", "default_hooks.checkpoint.max_keep_ckpts=2"
    train = "train", project.config, "--work-dir", "runs", "--seeds", 0, "--cfg-options", *often
    assert run(*train) == 0
    Path("runs/seed_0/iter_4.pth").unlink()
    assert run("compare", "--model", "new", project.config, "runs", "--out-dir", "out") == 1
    assert "has not reached its last step" in capsys.readouterr().err
    assert run(*train) == 0 and is_finished(Path("runs/seed_0/iter_4.pth"))

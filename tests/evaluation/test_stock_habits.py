"""What MMDetection's users write by habit, for an evaluator and for a model."""

from pathlib import Path

import pytest

from mmkmax.apis import evaluate_model, load_config, load_model, train_model
from mmkmax.errors import InputError
from mmkmax.evaluation import KMaXMetric
from tests.support import SMALL


def test_the_datasets_own_files_and_idle_settings_change_no_figure(project, checkpoint):
    labels, _, masks = project.data[:3]
    habits = dict(
        ann_file=f"{labels.parent}/./{labels.name}",
        seg_prefix=f"{masks}/",
        backend_args=None,
        format_only=False,
        classwise=False,
    )
    found = evaluate_model(
        load_config(project.config, dict(test_evaluator=habits)), checkpoint, "a"
    )
    assert found == evaluate_model(project.config, checkpoint, "b") and found["PQ"] > 50
    brief, full = (next(Path(run).glob("*/*.log")).read_text() for run in "ab")
    assert "| sky" in full and "| sky" not in brief and "| (all)" in brief


@pytest.mark.parametrize("key", ["ann_file", "seg_prefix"])
def test_other_labels_than_the_datasets_are_refused_before_the_first_step(project, checkpoint, key):
    cfg = load_config(
        project.config, {f"{split}_evaluator.{key}": "other" for split in ("val", "test")}
    )
    said = f"other: KMaXMetric takes its labels from the dataset, whose .* evaluator's `{key}`"
    with pytest.raises(InputError, match=said):
        train_model(cfg, "run")
    assert not list(Path("run").glob("*.pth"))
    with pytest.raises(InputError, match=said):
        evaluate_model(cfg, checkpoint, "run")


def test_labels_that_nothing_has_checked_are_not_ignored():
    with pytest.raises(InputError, match="Leave out the evaluator's `ann_file`"):
        KMaXMetric(ann_file="val.json").process(None, [{}])


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        (dict(format_only=True), "CocoPanopticSubmission"),
        (dict(outfile_prefix="results"), "`out_dir`"),
        (dict(metric=["bbox", "segm"]), "`instance_on`"),
        (dict(backend_args=dict(backend="petrel")), "leave this out"),
        (dict(proposal_nums=(100,)), "no setting `proposal_nums`"),
    ],
)
def test_a_stock_metrics_other_settings_are_refused_with_ours(settings, advice):
    with pytest.raises(InputError, match=advice):
        KMaXMetric(**settings)


@pytest.mark.parametrize(
    ("key", "advice"),
    [
        (
            "panoptic_head.num_things_classes",
            "no `model.panoptic_head`: its one head is `model.head`",
        ),
        ("roi_head.bbox_head.num_classes", "no `model.roi_head`: .* follow from the classes"),
        ("bbox_head.num_classes", "no `model.bbox_head`"),
    ],
)
def test_a_stock_detectors_heads_are_refused_with_ours(key, advice):
    with pytest.raises(InputError, match=advice):
        load_model(load_config(SMALL, {f"model.{key}": 2}))

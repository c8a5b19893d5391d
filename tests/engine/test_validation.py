"""The validation loss, and the keys that `save_best` may follow."""

from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from mmdet.evaluation import CocoMetric, CocoPanopticMetric
from mmengine.evaluator import BaseMetric, Evaluator
from mmengine.hooks import Hook
from mmengine.runner import ValLoop
from mmseg.evaluation import IoUMetric

from mmkmax.apis import load_config
from mmkmax.engine.launching import build_runner
from mmkmax.engine.score_keys import check_save_best, score_keys
from mmkmax.errors import InputError
from mmkmax.visualization.plots import read_curves
from tests.engine.test_distributed import launch
from tests.engine.test_runs import assert_same_run, train
from tests.support import SIZE, run, small_model
from tests.trained import RECIPES, write_recipe

WITH_LOSS = {"val_cfg": dict(type="KMaXValLoop", loss=True)}


def runner_of(config, options):
    return build_runner(load_config(config, options | dict(work_dir="run")))


def test_it_is_logged_for_each_validation_and_changes_nothing_else(project):
    options = {"train_cfg.val_interval": 2, "train_cfg.type": "IterBasedTrainLoop"}
    options["default_hooks.logger.interval"] = 2
    plain = train(project, "plain", options)  # MMEngine's loop does not seed each step
    options |= WITH_LOSS | {"default_hooks.checkpoint.save_best": ["PQ", "val_loss"]}
    assert_same_run(train(project, "run", options), plain)
    curves = read_curves(Path("run"))
    assert curves["mIoU"] == read_curves(Path("plain"))["mIoU"]
    losses = curves["val_loss"]
    assert Path(f"run/best_val_loss_iter_{min(losses, key=losses.get)}.pth").exists()

    runner = runner_of(project.config, WITH_LOSS | dict(load_from="run/iter_4.pth"))
    assert losses[4] == pytest.approx(runner.val()["val_loss"])  # and no running mean


@pytest.mark.parametrize("zoom", [1, 1.5])
@pytest.mark.parametrize("head", RECIPES)
def test_every_head_has_one_in_tiles_too(head, zoom, tmp_path):
    options = {"val_dataloader.dataset.indices": 1, "val_dataloader.dataset.pipeline.1.zoom": zoom}
    runner = runner_of(write_recipe(head, tmp_path), WITH_LOSS | options)
    seen, loss = [], runner.model.loss
    runner.model.loss = lambda inputs, samples: seen.append(inputs) or loss(inputs, samples)
    metrics = runner.val()
    assert 0 < metrics["val_loss"] < 1000
    assert [one.shape[2:] for one in seen] == [SIZE] * (1 if zoom == 1 else 4)
    assert sorted(score_keys(runner)) == sorted(metrics)


@pytest.mark.parametrize("zoom", [1, 1.5])
def test_the_labels_lie_on_their_pixels(project, zoom):
    options = {"val_dataloader.dataset.pipeline.1.zoom": zoom, "val_dataloader.dataset.indices": 1}
    options |= {"val_dataloader.dataset.pipeline.1.size": (129, 193), "val_evaluator": []}
    runner = runner_of(project.config, WITH_LOSS | options)
    loop, agreements = runner.val_loop, []
    item = loop.dataloader.dataset[0]
    sample = item["data_samples"]
    ids = sample.gt_segments.ids = (
        torch.arange(SIZE[1]) // 30 + torch.arange(SIZE[0])[:, None] // 20
    ) % 2
    image = torch.nn.functional.interpolate(255.0 * ids[None, None], sample.img_shape)[0]

    def loss(inputs, samples):
        own = samples[0].gt_segments.ids
        is_bright = inputs[0, 0, : own.shape[0], : own.shape[1]] > 0
        agreements.append((is_bright == own).float().mean())
        return dict(loss=agreements[-1])

    runner.model.loss = loss
    loop.evaluator.process([], dict(inputs=[image.expand(3, -1, -1)], data_samples=[sample]))
    assert len(agreements) == (1 if zoom == 1 else 4) and min(agreements) > 0.95


def test_two_processes_give_the_loss_of_all_five_images(project):
    options = "train_cfg.max_iters=1", "val_cfg.type=KMaXValLoop", "val_cfg.loss=True"
    options += "optim_wrapper.paramwise_cfg.backbone_lr_mult=0", "default_hooks.logger.interval=1"
    launch("dist_train.sh", project.config, 2, "--work-dir", "two", "--cfg-options", *options)
    alone = runner_of(project.config, WITH_LOSS | dict(load_from="two/iter_1.pth"))
    assert read_curves(Path("two"))["val_loss"][1] == pytest.approx(alone.val()["val_loss"], 1e-5)
    assert alone.model.backbone.bn1.num_batches_tracked == 0


def test_a_set_without_labels_is_refused_before_training(project):
    cfg = load_config(project.config, WITH_LOSS | dict(work_dir="run"))
    steps = cfg.val_dataloader.dataset.pipeline
    steps[:] = [step for step in steps if step["type"] != "LoadPanopticLabels"]
    with pytest.raises(InputError, match=r"`val_cfg\.loss` needs `gt_segments`"):
        build_runner(cfg).val_loop  # noqa: B018


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("save_best=pq", "'pq', not one of PQ, SQ"),
        ("save_best=coco/segm_mAP", "not one of PQ, SQ"),
        ("save_best=mAP default_hooks.checkpoint.type=CheckpointHook", "'mAP', not one of PQ"),
        ("save_best=quality", "'quality', not one of PQ, SQ"),
        ("save_best=[PQ,val_loss]", "'val_loss', not one of PQ, SQ"),
        ("save_best=AP model.test_cfg.instance_on=False", "'AP', not one of PQ, SQ"),
        ("save_best=PQ val_evaluator.prefix=mine", "'PQ', not one of mine/PQ"),
        ("save_best=PQ default_hooks.checkpoint.greater_keys=AP", "needs a `rule`"),
    ],
)
def test_a_wrong_save_best_is_refused_before_the_first_step(project, options, said, capsys):
    options = f"default_hooks.checkpoint.{options} default_hooks.checkpoint.interval=1".split()
    assert run("train", project.config, "--work-dir", "run", "--cfg-options", *options) == 1
    assert said in capsys.readouterr().err and not list(Path("run").glob("*.pth"))


@pytest.mark.parametrize(
    "options",
    [
        {"val_evaluator.boundary": True, "val_evaluator.prefix": "mine"},
        {"model.test_cfg.panoptic_on": False},
        {"model.test_cfg.instance_on": False, "model.test_cfg.semantic_on": False},
    ],
)
def test_the_keys_are_known_beforehand(project, options):
    runner = runner_of(project.config, options | {"val_dataloader.dataset.indices": 1})
    assert sorted(score_keys(runner)) == sorted(runner.val())


class OwnMetric(BaseMetric):
    process = compute_metrics = None


class Adding(Hook):
    def after_val_epoch(self, runner, metrics):
        metrics["mine"] = 1


@pytest.mark.parametrize(
    ("metric", "hooks", "right", "wrong"),
    [
        (lambda: CocoMetric(metric=["bbox", "segm"]), [], "coco/segm_mAP_50", "segm_mAP"),
        (lambda: CocoMetric(classwise=True), [], "coco/cat_precision", "cat_precision"),
        (lambda: CocoMetric(metric="proposal"), [], "coco/AR@100", "AR@100"),
        (CocoPanopticMetric, [], "coco_panoptic/PQ_th", "PQ_th"),
        (lambda: IoUMetric(iou_metrics=["mFscore"]), [], "mRecall", "mIoU"),
        (lambda: OwnMetric(prefix="own"), [], "own/anything", "anything"),
        (OwnMetric, [], "anything", None),
        (IoUMetric, [Adding()], "mine", None),
    ],
)
def test_no_key_that_may_come_is_refused(metric, hooks, right, wrong, monkeypatch):
    monkeypatch.setattr(f"{CocoPanopticMetric.__module__}.panopticapi", "as if installed")
    metric, loop = metric(), ValLoop.__new__(ValLoop)
    loop.evaluator, loop.dataloader = Evaluator(metric), SimpleNamespace(dataset=None)
    known = score_keys(SimpleNamespace(val_loop=loop, model=small_model(), hooks=hooks))
    check_save_best([right, "auto"], known)
    if wrong:
        with pytest.raises(InputError, match=f"'{wrong}', not one of"):
            check_save_best([right, wrong], known)
    else:
        assert known == ["*"]

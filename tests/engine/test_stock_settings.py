"""OpenMMLab's usual settings work or are refused."""

import runpy
import sys
from functools import partial
from pathlib import Path
from unittest.mock import patch

import mmdet
import pytest
import torch
from mmengine.optim import build_optim_wrapper
from mmengine.registry import RUNNERS, DefaultScope

from mmkmax.apis import evaluate_model, load_config, train_model
from mmkmax.engine.launching import build_runner
from mmkmax.errors import InputError
from mmkmax.inference.input_spec import ArrayPipeline, InputSpec
from mmkmax.models import KMaXDeepLab
from mmkmax.visualization.plots import read_curves
from tests.support import NO_VALIDATION, R50, SMALL, run, small_model
from tests.trained import RECIPES, write_recipe


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("runner_type=NoSuchRunner", "`runner_type` 'NoSuchRunner'"),
        ("runner_type=FlexibleRunner", "`runner_type` 'FlexibleRunner'"),
        ("strategy.type=DeepSpeedStrategy", "`strategy` is not supported"),
        ("optim_wrapper.paramwise_cfg.custom_keys.head.lr_mul=0", "unknown setting 'lr_mul'"),
        ("default_hooks.checkpoint.intervall=1", "no setting `intervall`"),
        ("train_cfg.val_interval=0", "not a number of steps"),
        ("train_dataloader.num_workers=0 train_dataloader.persistent_workers=1", "needs num_work"),
        ("train_dataloader.dataset.filter_cfg.min_size=66", "leaves no image"),
        ("max_iters=5", "nothing reads the option `max_iters`"),
        ("model.test_cfg.score_thr=0.5", "have no `score_thr`"),
        ("optim_wrapper.paramwise_cfg.custom_keys.bakbone.lr_mult=0", "'bakbone'"),
    ],
)
def test_refusals(project, option, message, capsys):
    assert run("train", project.config, "--cfg-options", *option.split()) == 1
    assert message in capsys.readouterr().err


def test_mixing_in_a_wrappers_pipeline_is_refused(project):
    cfg = load_config(project.config)
    inner = cfg.train_dataloader.dataset
    outer = [dict(type="Mosaic"), inner.pipeline.pop()]
    cfg.train_dataloader.dataset = dict(type="MultiImageMixDataset", dataset=inner, pipeline=outer)
    with pytest.raises(InputError, match="`Mosaic`"):
        train_model(cfg, "run")


def test_a_second_run_leaves_one_best_checkpoint(project, capsys):
    def train(steps, key="PQ"):
        options = f"train_cfg.max_iters={steps}", f"default_hooks.checkpoint.save_best={key}"
        return run("train", project.config, "--work-dir", "run", "--cfg-options", *options)

    assert train(1) == train(2) == 0
    names = sorted(path.name for path in Path("run").glob("*best*"))
    assert names == ["best_PQ_iter_2.pth", "earlier_best_PQ_iter_1.pth"]
    assert train(1, "pq") == 1 and "not one of PQ" in capsys.readouterr().err


def test_prediction_refuses_what_testing_does(project):
    cfg = load_config(project.config)
    cfg.test_dataloader.dataset.pipeline.insert(1, dict(type="RandomFlip", prob=1.0))
    with pytest.raises(InputError, match="`RandomFlip`"):
        ArrayPipeline(InputSpec.of(cfg))


def test_custom_keys_overrule_in_what_they_set():
    rules = {"backbone": dict(lr_mult=0.5), "backbone.layer4": dict(decay_mult=2)}
    cfg = load_config(R50, {"optim_wrapper.paramwise_cfg.custom_keys": rules})
    model = small_model()
    groups = build_optim_wrapper(model, cfg.optim_wrapper).optimizer.param_groups
    assert {type(group) for group in groups} == {dict}  # or `compile=True` fails
    found = {
        one: (group["lr"], group["weight_decay"]) for group in groups for one in group["params"]
    }
    assert found[model.backbone.conv1.weight] == (2.5e-4, 0.05)
    assert found[model.backbone.bn1.weight] == (2.5e-4, 0)
    assert found[model.backbone.layer4[0].conv1.weight] == (5e-5, 0.1)
    assert found[model.head.cluster_decoder.centers] == (5e-4, 0)


def test_wrappers_samplers_averaging_and_early_stopping(project):
    cfg = load_config(project.config, {"train_cfg.max_iters": 50, "train_cfg.val_interval": 1})
    loader = cfg.train_dataloader
    loader.dataset = dict(type="ClassBalancedDataset", dataset=loader.dataset, oversample_thr=1.0)
    loader.batch_sampler = dict(type="AspectRatioBatchSampler")
    stopping = dict(type="EarlyStoppingHook", monitor="PQ", patience=1, min_delta=100)
    cfg.custom_hooks = [dict(type="EMAHook"), stopping]
    cfg.default_hooks.logger.interval, cfg.auto_scale_lr.base_batch_size = 1, 1
    cfg.param_scheduler = None
    last = train_model(cfg, "run", auto_scale_lr=True)
    assert last.name == "iter_2.pth" and "ema_state_dict" in torch.load(last)
    assert read_curves(Path("run"))["base_lr"][1] == pytest.approx(2 * 3e-3)

    results = [evaluate_model(cfg, last, "out", optimize=is_on)["mIoU"] for is_on in (False, True)]
    cfg.custom_hooks = []
    assert results == pytest.approx([evaluate_model(cfg, last, "out")["mIoU"]] * 2, abs=0.1)


def test_the_optimisers_step_compiles():
    """As it is within a stock model's step."""
    wrapper = build_optim_wrapper(torch.nn.Linear(2, 2), load_config(R50).optim_wrapper)
    weight = wrapper.optimizer.param_groups[-1]["params"][0]
    before, weight.grad = weight.detach().clone(), torch.ones_like(weight)
    torch.compile(wrapper.optimizer.step, backend="eager")()
    assert (weight < before).all()


@pytest.mark.parametrize("head", RECIPES)
def test_compile_takes_every_layer_that_trains_and_not_the_whole_step(head, tmp_path, monkeypatch):
    inside, seen = [], {False: set(), True: set()}

    def compiler(**options):
        assert options == dict(backend="eager")

        def run_part(part, *args):
            inside.append(part)
            result = part(*args)
            inside.pop()
            return result

        return lambda part: partial(run_part, part)

    def note(module, _):
        if module.training and any(one.requires_grad for one in module.parameters(recurse=False)):
            seen[bool(inside)].add(module)

    monkeypatch.setattr(torch, "compile", compiler)
    options = {"compile.backend": "eager", "train_cfg.max_iters": 1, **NO_VALIDATION}
    with torch.nn.modules.module.register_module_forward_pre_hook(note):
        cfg = load_config(write_recipe(head, tmp_path), options | dict(work_dir="run"))
        own = build_runner(cfg).train().head
    if head == "seeded_kmeans":  # whose k-means layers change their shapes
        seen[False] -= set(own.cluster_layers.modules())
    assert len(seen[True]) > 20 and not seen[False]


def test_mmdetections_own_test_script(project, checkpoint, monkeypatch, tmp_path):
    def run_script(*flags):
        monkeypatch.setattr(sys, "argv", ["test.py", str(project.config), str(checkpoint), *flags])
        monkeypatch.setenv("LOCAL_RANK", "0")
        runpy.run_path(Path(mmdet.__file__).parent / ".mim/tools/test.py", run_name="__main__")

    run_script("--show-dir", str(tmp_path / "shown"))
    assert len(list(Path("shown").iterdir())) == 5
    with pytest.raises(InputError, match="--tta"), pytest.warns(UserWarning):
        run_script("--tta")


def test_running_out_of_memory_ends_in_settings_that_work(project, monkeypatch, capsys):
    def fail(*_):
        raise torch.OutOfMemoryError

    with monkeypatch.context() as patch:
        patch.setattr(KMaXDeepLab, "loss", fail)
        assert run("train", project.config) == 1
    advice = capsys.readouterr().err
    assert "--amp" in advice and "with_cp=True" in advice and "size=(33,65)" in advice
    options = next(line for line in advice.splitlines() if "batch_size=1" in line)
    assert run("train", project.config, *options.partition(",")[0].split()) == 0
    assert Path("work_dirs/config/iter_8.pth").is_file()


def test_a_run_named_as_an_earlier_one_is_in_its_own_scope(project):
    options = {"experiment_name": "twice", "work_dir": "run"}
    with patch("time.strftime", return_value="one_second"):
        for config, scope in ((project.config, "mmdet"), (f"{SMALL}_semantic", "mmseg")) * 2:
            RUNNERS.build(load_config(config, options))
            assert DefaultScope.get_current_instance().scope_name == scope
    assert len([*Path("run").glob("one_second*/*.log")]) == 4


EPOCHS = "train_cfg = dict(_delete_=True, type='EpochBasedTrainLoop', max_epochs=1)"
STEPS = "train_dataloader = dict(dataset=dict(pipeline=[dict(type=one) for one in {}]))"
WRAPPED = "dict(type='RepeatDataset', times=2, dataset=_base_.train_dataloader.dataset)"


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("train_cfg = dict(max_epochs=1)", "set `train_cfg.max_iters`"),
        (EPOCHS, "DefaultSampler"),
        ("param_scheduler = [dict(type='MultiStepLR', milestones=[1])]", "`by_epoch=False`"),
        (STEPS.format(["LoadImageFromFile", "LoadAnnotations", "PackDetInputs"]), "use `LoadPan"),
        (STEPS.format(["LoadImageFromFile", "LoadPanopticLabels", "PackDetInputs"]), "`PackPan"),
        (f"train_dataloader = dict(dataset={WRAPPED})", "`_delete_=True`"),
    ],
)
def test_a_habit_that_does_not_fit_is_refused_with_its_cure(project, text, cure, capsys):
    Path("mine.py").write_text(f"_base_ = {str(project.config)!r}\n{text}")
    assert run("train", "mine.py") == 1 and cure in capsys.readouterr().err

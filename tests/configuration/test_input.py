"""A config's `input`, as an MMDetection user would set it."""

import re
from pathlib import Path

import pytest
import torch
from mmcv.transforms import BaseTransform
from mmdet.registry import TRANSFORMS
from mmengine.config import Config
from mmengine.runner import Runner

from mmkmax.apis import KMaXInferencer, evaluate_model, load_config, train_model
from mmkmax.configuration.loading import shipped_configs
from mmkmax.datasets.transforms import PanopticFlip, ScaleJitterCrop
from mmkmax.errors import InputError
from mmkmax.weights.trained_input import warn_of_other_input
from tests.support import NO_VALIDATION, ROOT, SMALL

SEEDED = "mmkmax::small/kmax-deeplab_mobilenet-v2_small.py"
SEMANTIC = "mmkmax::semantic/kmax-deeplab_small_semantic.py"
RESTATED = """
train_pipeline = [
    dict(type="LoadImageFromFile"),
    dict(type="LoadPanopticLabels"),
    {},
    dict(type="PackPanopticInputs"),
]
train_dataloader = dict(dataset=dict(pipeline=train_pipeline))
"""


@TRANSFORMS.register_module(force=True)
class MyCrop(ScaleJitterCrop):
    pass


@TRANSFORMS.register_module(force=True)
class MyBlur(BaseTransform):
    def transform(self, results):
        return results


@TRANSFORMS.register_module(force=True)
class MyFlip(PanopticFlip):
    def __init__(self):
        super().__init__(prob=1)


@pytest.fixture
def warnings(monkeypatch):
    monkeypatch.setattr("mmkmax.configuration.resolving._warn", (said := []).append)
    return said


def config(name, base, text):
    Path(name).write_text(f"_base_ = {base!r}\n{text}")
    return name


def values(cfg, key):
    train, *others = (cfg[f"{one}_dataloader"].dataset.pipeline for one in ("train", "val", "test"))
    return [train[2].get(key), *(pipeline[1].get(key) for pipeline in others)]


@pytest.mark.parametrize("read", [load_config, Config.fromfile])
def test_it_is_inherited_and_reaches_every_step(read, warnings):
    config("parent.py", SEEDED, "input = dict(size=(65, 97), zoom=3, flips=['vertical'])")
    cfg = read(config("child.py", "parent.py", "input = dict(zoom=2, copy_paste=0.25)"))
    assert values(cfg, "size") == [(65, 97)] * 3 and values(cfg, "zoom") == [2] * 3
    flip, paste = cfg.train_dataloader.dataset.pipeline[4:6]
    assert (flip.prob, flip.vertical_prob, paste.prob) == (0, 0.5, 0.25)
    assert cfg.model.flips == ["vertical"] and cfg.size == (65, 97) and not warnings
    assert (
        values(read(config("undone.py", "child.py", "input = dict(zoom=None)")), "zoom")
        == [None] * 3
    )


@pytest.mark.parametrize("step", ["ScaleJitterCrop", "MyCrop"])
@pytest.mark.parametrize("released", [False, True])
def test_a_restated_pipeline_trains_at_the_inherited_zoom(step, released):
    older = "from mmkmax.apis import apply_settings\nzoom = 3\napply_settings(globals())"
    config("parent.py", SEEDED, older if released else "input = dict(zoom=3)")
    text = RESTATED.format(f"dict(type='{step}', size=(97, 97))")
    cfg = load_config(config("child.py", "parent.py", text))
    assert values(cfg, "zoom") == [3, 3, 3]
    assert values(cfg, "size") == [(97, 97), (193, 193), (193, 193)]  # the step's own wins


def test_a_restated_pipeline_that_cannot_zoom_is_refused():
    config("parent.py", SEEDED, "input = dict(zoom=3)")
    text = RESTATED.format("dict(type='RandomCrop', crop_size=(97, 97))")
    with pytest.raises(InputError, match=r"child\.py: `zoom` needs `ScaleJitterCrop` in every"):
        load_config(config("child.py", "parent.py", text))


@pytest.mark.parametrize("key", ["size", "input.size"])
def test_a_users_own_steps_keep_their_arguments(key, warnings):
    own = [dict(type="MyBlur", size=(5, 5)), dict(type="MyAffine", scale=(1, 2))]
    own += [dict(type="mine.Resize", scale=(8, 8))]
    text = RESTATED.format(f"dict(type='ScaleJitterCrop'), *{own}")
    cfg = load_config(config("mine.py", SEEDED, text), {key: (257, 385)})
    assert cfg.train_dataloader.dataset.pipeline[3:6] == own
    assert values(cfg, "size") == [(257, 385)] * 3
    assert [one.split("`")[3] for one in warnings] == ["Resize"]


def test_flips_that_are_written_whole_get_no_other_directions():
    config("parent.py", SEEDED, "input = dict(flips=['horizontal', 'vertical'])")
    own = [dict(type="RandomFlip", prob=0.5), dict(type="MyFlip")]
    cfg = load_config(config("child.py", "parent.py", RESTATED.format(f"*{own}")))
    assert cfg.train_dataloader.dataset.pipeline[2:4] == own


def test_later_changes_reach_the_steps_that_were_not_set_apart(monkeypatch):
    cfg = Config.fromfile(config("mine.py", SEEDED, ""))
    cfg.merge_from_dict({"input.zoom": 2, "val_dataloader.dataset.pipeline.1.size": (33, 33)})
    assert values(cfg, "zoom") == [2] * 3
    cfg.input.size, cfg.work_dir = (65, 97), "run"
    assert values(load_config(cfg), "size") == [(65, 97), (33, 33), (65, 97)]
    monkeypatch.setattr(Runner, "__init__", lambda self, **given: vars(self).update(given=given))
    assert Runner.from_cfg(cfg).given["train_dataloader"].dataset.pipeline[2].size == (65, 97)


def test_a_runs_copy_of_its_config_still_follows_its_input(warnings):
    load_config(SEEDED, {"input.zoom": 2}).dump("copy.py")
    cfg = load_config(config("child.py", "copy.py", "input = dict(zoom=3, size=(65, 97))"))
    assert values(cfg, "zoom") == [3] * 3 and values(cfg, "size") == [(65, 97)] * 3
    assert values(load_config("copy.py"), "zoom") == [2] * 3 and not warnings


def test_a_semantic_config_follows_it_too():
    cfg = load_config(config("mine.py", SEMANTIC, "input = dict(size=(65, 97), flips=[])"))
    _, _, resize, _, crop, flip, _ = cfg.train_dataloader.dataset.pipeline
    assert (resize.scale, crop.crop_size, flip.prob) == ((97, 65), (65, 97), 0)
    preprocessor = cfg.model.data_preprocessor
    assert preprocessor.size == preprocessor.test_cfg.size == (65, 97)
    assert values(load_config(cfg, {"input.zoom": 2}), "zoom") == [2] * 3


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("dict(sise=(65, 97))", "no setting `sise`; it takes `size`"),
        ("dict(size=65)", "`size` is 65, not a height and a width"),
        ("(65, 97)", "not a dict of settings"),
    ],
)
def test_a_wrong_input_is_refused(text, fault):
    with pytest.raises(InputError, match=rf"mine\.py: .*{fault}"):
        load_config(config("mine.py", SEEDED, f"input = {text}"))


def test_an_input_that_no_step_follows_is_not_ignored(warnings):
    released = str(ROOT / "tests/released/format_1_6de11fb/config.py")
    with pytest.raises(InputError, match="overwrite them with the option `zoom="):
        load_config(released, {"input.zoom": 2})
    load_config(config("mine.py", released, "input = dict(zoom=2)"))
    assert "`input.zoom` has no effect" in warnings[0]


def test_another_packages_config_is_left_alone():
    given = dict(input=dict(size="any"), pipeline=[dict(type="Resize")], metainfo=dict(classes="a"))
    cfg = Config(given)
    cfg.merge_from_dict(dict(zoom=0))
    assert cfg.to_dict() == given | dict(zoom=0)


def test_no_shipped_config_has_a_position_a_loop_or_a_del():
    for path in (ROOT / "configs").rglob("*.py"):
        assert not re.search(r"pipeline\[|pipeline\.\w+\(|^ *(for|del) ", path.read_text(), re.M), (
            path
        )
    assert len(shipped_configs()) > 60


@pytest.fixture
def said(monkeypatch):
    lines = []
    monkeypatch.setattr("mmkmax.weights.trained_input.print_log", lambda one, *_: lines.append(one))
    return lines


@pytest.mark.parametrize("head", ["kmeans", "semantic"])
def test_a_checkpoint_knows_its_size_and_zoom(trained, head, said):
    path, checkpoint, _ = trained(head)
    options = {"test_dataloader.dataset.indices": 1}
    evaluate_model(load_config(path, options), checkpoint)
    KMaXInferencer(path, checkpoint, optimize=False)
    assert not said
    other = load_config(path, options | dict(size=(65, 65), zoom=2))
    evaluate_model(other, checkpoint)
    KMaXInferencer(other, checkpoint, optimize=False)
    assert [one.partition("--cfg-options ")[2] for one in said] == ['"size=(65,97)" "zoom=1"'] * 2


def test_a_saved_model_and_a_released_checkpoint_know_theirs(saved, said):
    KMaXInferencer(saved, optimize=False)
    assert not said
    KMaXInferencer(load_config(saved, dict(size=(65, 65))), optimize=False)
    assert 'trained with "size=(33,49)"' in said[0]
    checkpoint = torch.load(ROOT / "tests/released/format_1_6de11fb/iter_400.pth")
    warn_of_other_input(load_config(SEEDED), checkpoint, "it")
    assert said[1].endswith('--cfg-options "zoom=1.49"')
    warn_of_other_input(load_config(SMALL), dict(meta=dict(cfg="not ( Python")), "it")
    assert len(said) == 2


def test_steps_that_state_two_zooms_are_pointed_out_as_training_starts(project, said):
    options = {"train_cfg.max_iters": 1, "test_dataloader.dataset.pipeline.1.zoom": 3}
    train_model(load_config(project.config, options | NO_VALIDATION), "run")
    assert len(said) == 1 and 'trains with "zoom=1", but tests with "zoom=3"' in said[0]

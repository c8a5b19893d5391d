"""The config that `new-config` writes."""

import ast
import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import mmdet
import pytest
from mmengine.config import Config

from mmkmax.apis import find_config, load_config
from mmkmax.datasets.data_folder import Split, splits_in
from mmkmax.errors import InputError
from mmkmax.fitting.joining import JoinedSets, LabelledSource
from mmkmax.fitting.planner import make_plan
from mmkmax.fitting.writer import write_config
from tests.support import ROOT, SMALL

RELEASED = ROOT / "tests/released/format_1_6de11fb"
SEEDED = "kmax-deeplab_mobilenet-v2_small"
NARROW = {
    "model.backbone": dict(type="KMaXResNet", depth=18, stem_channels=8, base_channels=4),
    "model.head.in_channels": [4, 8, 16, 32],
    "model.head.pixel_decoder.channels": [16, 16, 24, 24],
    "model.head.vote_channels": 16,
    "train_cfg.max_iters": 400,
    "train_dataloader.batch_size": 2,
    "optim_wrapper.type": "OptimWrapper",
    "optim_wrapper.optimizer.lr": 0.01,
    "optim_wrapper.paramwise_cfg.backbone_lr_mult": 1.0,
    "fitting.max_pixels": 1,
    "fitting.paste_passes": 1000,
    "flips": ["horizontal", "vertical"],
}
INPUTS = {  # of the release's files
    "config.py": (SEEDED, NARROW),
    "semantic.py": ("kmax-deeplab_small_semantic", {}),
    "mmseg_fcn.py": ("mmseg::fcn/fcn_r18-d8_4xb2-80k_cityscapes-512x1024.py", {}),
    "mmdet_mask2former.py": (
        "mmdet::mask2former/mask2former_r50_8xb2-lsj-50e_coco-panoptic.py",
        {},
    ),
}


@pytest.fixture(autouse=True)
def _stored(tmp_path):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)


def written(base=SEEDED, options=NARROW, out="mine.py"):
    splits = splits_in(Path("data"))
    write_config(base, splits["train"], splits["val"], Path(out), options=options, fitted=True)
    return Path(out)


def zooms(cfg):
    train, *others = (cfg[f"{one}_dataloader"].dataset.pipeline for one in ("train", "val", "test"))
    return [train[2].zoom, *(pipeline[1].zoom for pipeline in others)]


@pytest.mark.parametrize("name", INPUTS)
def test_it_loads_to_what_the_releases_longer_file_does(name):
    old, new = (Config.fromfile(path).to_dict() for path in (name, written(*INPUTS[name])))
    # The release left the base's spare copies of its pipelines at the base's size.
    for spare in ("train_pipeline", "test_pipeline", "input", "filled_input"):
        old.pop(spare, None), new.pop(spare, None)
    if name == "config.py":  # the default, now spelt out
        assert new["train_dataloader"]["dataset"]["pipeline"][4].pop("prob") == 0.5
        old["model"]["merger"]["min_thing_area"] = 31  # which that release did not fit to the data
    if name == "semantic.py":  # likewise
        assert new["train_dataloader"]["dataset"]["pipeline"][6]["direction"] == "horizontal"
        old["train_dataloader"]["dataset"]["pipeline"][6].setdefault("direction", "horizontal")
    assert {key: new[key] for key in old} == old
    assert new.keys() - old.keys() <= {
        "inherited_from",
        "applied_settings",
        "zoom",
        "flips",
        "copy_paste",
    }


@pytest.mark.parametrize("name", INPUTS)
def test_it_is_ordinary_overrides_with_their_reasons(name):
    text = written(*INPUTS[name]).read_text()
    opening, rest = ast.parse(text).body[:3], ast.parse(text).body[3:]
    assert ast.unparse(opening[2]).startswith("inherit(_base_")
    assert all(isinstance(one.targets[0], ast.Name) for one in rest)
    nodes = [node for one in rest for node in ast.walk(one)]
    assert {node.func.id for node in nodes if isinstance(node, ast.Call)} == {"dict"}
    assert not any(isinstance(node, ast.Subscript) for node in nodes)
    assert max(map(len, text.splitlines())) <= 100
    assert "mask2former" in name or "# keeps the best one" in text


def test_a_plan_is_plain_data():
    data = JoinedSets(LabelledSource.in_folders([Path("data")]))
    plan = make_plan(find_config(SEEDED), data, dict(zoom=2), fitted=True)
    assert plan.overrides["input.zoom"] == 2 and ("zoom", 2, "as you asked") in plan.choices
    assert plan.overrides["model.head.cluster_decoder.num_queries"] == 80
    assert (
        json.loads(json.dumps(plan.overrides))["val_dataloader.dataset"]["ann_file"] == "val.json"
    )


@pytest.mark.parametrize("options", [{"input.zoom": 2}, dict(input=dict(zoom=2))])
def test_it_takes_options_for_the_input(options):
    assert zooms(load_config(written(options=options))) == [2, 2, 2]


@pytest.mark.parametrize("name", ["mine.py", "config.py"])
def test_steps_that_a_base_states_follow_the_new_input(name):
    written()
    Path("child.py").write_text(f"_base_ = '{name}'\nzoom = 3")
    written("child.py", dict(zoom=2), "again.py")
    assert zooms(load_config("again.py")) == [2, 2, 2]
    assert zooms(load_config("again.py", {"input.zoom": 4})) == [4, 4, 4]


def test_mmengine_alone_reads_it_from_another_folder_after_a_move(tmp_path):
    for name, inputs in INPUTS.items():
        Path(name).unlink()
        written(*inputs, out=name)
    Path("child.py").write_text("_base_ = 'config.py'")
    moved = shutil.copytree(tmp_path, tmp_path.with_name(f"{tmp_path.name}'s copy"))
    program = (
        "import sys; from mmengine.config import Config\n"
        "for path in sys.argv[1:]: print(Config.fromfile(path).test_dataloader.dataset.data_root)"
    )
    command = [sys.executable, "-c", program, *(moved / name for name in ("child.py", *INPUTS))]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert said.splitlines() == [str(moved / "data")] * 5


def test_mmdetections_own_tool_takes_named_and_positional_options(monkeypatch):
    written()
    Path("data").rename("elsewhere")
    options = "data_root=elsewhere", "zoom=1", "val_dataloader.dataset.pipeline.1.zoom=2"
    command = "test.py", "mine.py", "iter_400.pth", "--work-dir", "out", "--cfg-options", *options
    monkeypatch.setattr(sys, "argv", list(command))
    monkeypatch.setenv("LOCAL_RANK", "0")
    runpy.run_path(Path(mmdet.__file__).parent / ".mim/tools/test.py", run_name="__main__")
    assert zooms(Config.fromfile("out/mine.py")) == zooms(load_config("out/mine.py")) == [1, 2, 1]


def test_a_named_option_reaches_a_released_config_in_any_tool():
    cfg = Config.fromfile("config.py")  # whose steps state their own zoom
    cfg.merge_from_dict(dict(zoom=2))
    assert zooms(cfg) == [2, 2, 2]


def test_an_edit_or_a_new_setting_takes_effect_wherever_it_stands():
    path = written()
    text = path.read_text().replace("zoom = 1.49", "overlap = 0.4\nzoom = 2")
    path.write_text(text + "copy_paste = 0.7\ntrain_cfg.update(val_interval=7)\n")
    cfg = load_config(path)
    assert zooms(cfg) == [2, 2, 2] and cfg.test_dataloader.dataset.pipeline[1].overlap == 0.4
    assert cfg.train_dataloader.dataset.pipeline[5].prob == 0.7
    assert (cfg.train_cfg.max_iters, cfg.train_cfg.val_interval) == (400, 7)


def test_an_inheriting_file_sets_by_name_and_by_position():
    written()
    lines = "_base_ = 'mine.py'", "zoom = 3", "_base_.val_dataloader.dataset.pipeline[1].zoom = 2"
    Path("child.py").write_text("\n".join([*lines, "size = (65, 97)", "data_root = 'other'"]))
    cfg = load_config("child.py")
    assert zooms(cfg) == [3, 2, 3] and cfg.train_dataloader.dataset.pipeline[2].size == (65, 97)
    assert cfg.val_dataloader.dataset.data_root == "other"
    assert zooms(load_config("child.py", dict(zoom=1))) == [1, 1, 1]


def test_an_option_by_position_is_not_undone_by_the_files_setting():
    options = {f"{one}_dataloader.dataset.pipeline.1.zoom": 1 for one in ("val", "test")}
    cfg = load_config(written(), options | {"train_dataloader.dataset.pipeline.2.zoom": 1})
    assert zooms(load_config(cfg)) == [1, 1, 1]


def test_an_inheriting_file_may_use_a_variable_for_one_dataset_alone():
    written()
    own = "data_root = 'other'\nval_dataloader = dict(dataset=dict(data_root=data_root))"
    Path("child.py").write_text(f"_base_ = 'mine.py'\n{own}")
    assert Path(load_config("child.py").train_dataloader.dataset.data_root).name == "data"


def test_a_written_config_is_a_base_for_another():
    written()
    Path("child.py").write_text("_base_ = 'mine.py'\noverlap = 0.4")
    cfg = Config.fromfile(written("child.py", dict(zoom=2), "again.py"))
    assert zooms(cfg) == [2, 2, 2] and cfg.test_dataloader.dataset.pipeline[1].overlap == 0.4


def test_an_option_by_position_finds_its_step_though_our_loaders_shift_it():
    options = {
        "train_dataloader.dataset.pipeline.3.cat_max_ratio": 0.5,
        "val_dataloader.dataset.pipeline.1.scale": (64, 32),
    }
    cfg = load_config(written(INPUTS["mmseg_fcn.py"][0], options))
    crop = cfg.train_dataloader.dataset.pipeline[4]
    assert (crop.type, crop.cat_max_ratio) == ("RandomCrop", 0.5)
    assert cfg.test_dataloader.dataset.pipeline[1].scale == (64, 32)


@pytest.mark.parametrize("name", ["plain", "it's", 'a "b"', "{{$HOME:x}}", "a\\b"])
def test_odd_paths_stay_text(name):
    folder = Path("data").rename(name)
    train = Split.in_folder(folder, "train")
    val = Split.in_folder(folder, "val")
    val = val._replace(annotations=val.annotations.rename(folder / f"{name}.json"))
    write_config(SMALL, train, val, Path("mine.py"), "ignore")
    dataset = load_config("mine.py").test_dataloader.dataset
    assert Path(dataset.data_root, dataset.ann_file) == val.annotations.resolve()
    assert (dataset.data_prefix, dataset.exif) == (dict(img="val_images", seg="val"), "ignore")


def test_two_bases_may_not_set_one_key():
    Path("extra.py").write_text("log_level = 'DEBUG'")
    path = written()
    path.write_text(path.read_text().replace("_base_ = []", "_base_ = ['extra.py']"))
    with pytest.raises(InputError, match="also sets `log_level`"):
        load_config(path)


@pytest.mark.parametrize(
    "options",
    [
        {"model.merger": dict(thing_threshold=0.2)},
        {"model.merger": dict(_delete_=True, type="MaskWiseMerger")},
        {"model.merger._delete_": True, "model.merger.type": "MaskWiseMerger"},
    ],
)
def test_an_option_for_a_whole_part_is_written_as_it_applies(options, project, tmp_path):
    write_config(SMALL, project.data, project.data, tmp_path / "mine.py", options=options)
    assert load_config("mine.py").model.merger == load_config(SMALL, options).model.merger


def test_options_may_reach_into_parts_that_the_base_lacks():
    base, rates = INPUTS["mmseg_fcn.py"][0], {"backbone.stem": dict(lr_mult=0.1), "in": {}}
    options = {"randomness.seed": 3, "randomness.deterministic": True}
    options["optim_wrapper.paramwise_cfg.custom_keys"] = rates
    path = written(base, options)
    cfg = load_config(path)
    assert cfg.randomness == dict(seed=3, deterministic=True)
    assert cfg.optim_wrapper.paramwise_cfg == dict(custom_keys=rates)
    assert path.read_text().count("randomness") == 1


def child_of(base, text, name="child.py"):
    Path(name).write_text(f"_base_ = '{base}'\n{text}")
    return load_config(name)


@pytest.mark.parametrize("base", [SMALL, "kmax-deeplab_small_semantic"])
def test_a_child_reads_and_assigns_its_variables(base):
    written(base, dict(size=(97, 161), zoom=2))
    assert child_of("mine.py", "seen = _base_.size, _base_.zoom").seen == ((97, 161), 2)
    cfg = child_of("mine.py", "size = (129, 193)\ndata_root = 'other'")  # the shipped base's size
    assert cfg.input.size == cfg.test_dataloader.dataset.pipeline[1].size == (129, 193)
    assert cfg.test_dataloader.dataset.data_root == "other"


def test_the_later_of_a_variable_and_the_input_wins():
    written()
    by_name, in_input = "zoom = 3\nsize = (33, 33)", "input = dict(\n    zoom=4, size=(65, 65)\n)"
    child_of("mine.py", by_name, "parent.py")
    cfg = child_of("parent.py", in_input)
    assert (zooms(cfg), cfg.input.size, cfg.size) == ([4, 4, 4], (65, 65), (65, 65))
    child_of("mine.py", in_input, "parent.py")
    cfg = child_of("parent.py", by_name)
    assert (zooms(cfg), cfg.input.size) == ([3, 3, 3], (33, 33))


def test_an_option_undoes_a_setting_of_the_bases_input():
    cfg = load_config(written("kmax-deeplab_dinov2-s_small", {"input.crop": None}))
    assert "crop" not in cfg.train_dataloader.dataset.pipeline[2]

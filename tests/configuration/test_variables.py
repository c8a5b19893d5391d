from pathlib import Path

import numpy as np
import pytest
import torch
from mmdet.datasets.transforms import RandomCrop
from mmengine.config import Config
from mmengine.dataset import Compose
from mmengine.registry import DATASETS, MODELS, init_default_scope
from mmseg.structures import SegDataSample
from PIL import Image

from mmkmax.apis import load_config
from mmkmax.configuration.loading import shipped_configs
from mmkmax.errors import InputError
from tests.support import R50, SMALL

SEEDED, SEMANTIC = "kmax-deeplab_mobilenet-v2_small", "kmax-deeplab_small_semantic"
KINDS = "small", "1281_pseudo-labels", "ade20k-641x641", "_semantic", "1025x2049_test"


@pytest.mark.parametrize(
    "name", [name for name in shipped_configs() if name.endswith(KINDS) and "_tf" not in name]
)
def test_no_trace_of_the_old_size_and_root_is_left(name):
    old = load_config(name)
    new = load_config(name, dict(size=(67, 99), data_root="elsewhere"))
    for key in ("model", "train_dataloader", "val_dataloader", "test_dataloader"):
        text = repr(old[key].to_dict()).replace(f"'{old.data_root}'", "'elsewhere'")
        text = text.replace(f"'scale': {old.size[::-1]}", "'scale': (99, 67)")
        assert repr(new[key].to_dict()) == text.replace(str(old.size), "(67, 99)")
        assert key == "model" or ("(67, 99)" in repr(new[key]) and "elsewhere" in repr(new[key]))


def test_a_place_can_still_be_set_apart():
    cfg = load_config(R50, {"val_dataloader.dataset.pipeline.1.size": (33, 33), "size": (65, 65)})
    sizes = [cfg[f"{one}_dataloader"].dataset.pipeline[1].size for one in ("val", "test")]
    assert sizes == [(33, 33), (65, 65)]


def test_a_stock_config_moves_with_its_metrics_but_has_no_size():
    name = "mmdet::mask2former/mask2former_r50_8xb2-lsj-50e_coco-panoptic.py"
    cfg = load_config(name, dict(data_root="new"))
    assert cfg.val_evaluator[0].ann_file == "new/annotations/panoptic_val2017.json"
    assert cfg.train_dataloader.dataset.data_root == "new"
    with pytest.raises(InputError, match="no `size`"):
        load_config(name, dict(size=(65, 65)))


@pytest.mark.parametrize("size", [65, (65,), (65, 0), "65x65"])
def test_a_wrong_size_is_refused(size):
    with pytest.raises(InputError, match="not a height and a width"):
        load_config(SMALL, dict(size=size))


def test_our_configs_are_bases_by_name_and_an_unused_variable_is_reported(monkeypatch):
    Path("child.py").write_text(f"_base_ = 'mmkmax::small/{SMALL}.py'\nsize = (33, 33)")
    assert Config.fromfile("child.py").model == load_config(SMALL).model
    monkeypatch.setattr("mmkmax.configuration.resolving._warn", (said := []).append)
    load_config("child.py")
    assert "sets `size` but never uses it" in said[0]


def steps(cfg, kind):
    pipelines = (cfg[f"{one}_dataloader"].dataset.pipeline for one in ("train", "val", "test"))
    return [step for pipeline in pipelines for step in pipeline if step.type.endswith(kind)]


def test_each_named_setting_reaches_training_and_testing():
    cfg = load_config(SEEDED, dict(zoom=2, overlap=0.4, flips="vertical", copy_paste=0.3))
    (crop,), (flip,), (paste,) = (steps(cfg, one) for one in ("Crop", "Flip", "CopyPaste"))
    assert [(one.zoom, one.overlap) for one in steps(cfg, "ResizeToFit")] == [(2, 0.4)] * 2
    assert (crop.zoom, flip.prob, flip.vertical_prob, paste.prob) == (2, 0, 0.5, 0.3)
    assert cfg.model.flips == ["vertical"]
    assert "flips" not in load_config(SMALL, dict(flips=["vertical"])).model


def test_a_setting_does_not_depend_on_where_its_step_is():
    cfg = load_config(SMALL)
    cfg.train_dataloader.dataset.pipeline.insert(2, dict(type="PhotoMetricDistortion"))
    cfg.train_dataloader.dataset = dict(type="RepeatDataset", dataset=cfg.train_dataloader.dataset)
    pipeline = load_config(cfg, dict(zoom=3)).train_dataloader.dataset.dataset.pipeline
    assert [step.get("zoom") for step in pipeline[2:4]] == [None, 3]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("zoom", one) for one in (0.5, "big", None)),
        *(("overlap", one) for one in (0, 1)),
        *(("flips", one) for one in ("diagonal", True)),
        ("copy_paste", 2),
        ("transpose", -1),
        ("data_root", None),
    ],
)
def test_a_wrong_value_is_refused(name, value):
    with pytest.raises(InputError, match=f"`{name}` is"):
        load_config(SEEDED, {name: value})


@pytest.mark.parametrize("options", [dict(zoom=2), dict(overlap=0.3), dict(copy_paste=0)])
def test_a_setting_with_no_place_is_refused(options):
    with pytest.raises(InputError, match=f"`{next(iter(options))}` needs"):
        load_config("mmseg::fcn/fcn_r18-d8_4xb2-80k_cityscapes-512x1024.py", options)


def test_a_zoom_that_training_could_not_follow_is_refused():
    cfg = load_config(SMALL)
    cfg.train_dataloader.dataset.pipeline[2] = dict(type="RandomCrop", crop_size=(65, 65))
    with pytest.raises(InputError, match="every training set"):
        load_config(cfg, dict(zoom=2))


@pytest.mark.parametrize(("zoom", "side"), [(1, 8), (2, 16), ("native", 32)])
def test_a_semantic_model_trains_at_the_zoom_of_its_tests(zoom, side):
    """On a chequerboard with squares of 32 pixels, which fits `size` at a quarter of its own."""
    labels = (np.indices((256, 384)) // 32).sum(0).astype(np.uint8) % 2
    for path, array in {
        "train2017/a.jpg": labels * 255,
        "annotations/train2017/a_labelTrainIds.png": labels,
    }.items():
        Path(path).parent.mkdir(parents=True)
        Image.fromarray(array).save(path)
    cfg = load_config(SEMANTIC)
    cfg.train_dataloader.dataset.pipeline[2].ratio_range = (1, 1)
    cfg = load_config(cfg, dict(data_root=".", size=(64, 96), zoom=zoom))
    init_default_scope("mmseg")
    dataset = cfg.train_dataloader.dataset
    sample = DATASETS.build(dataset)[0]
    tested = DATASETS.build(dict(dataset, pipeline=cfg.test_dataloader.dataset.pipeline[:2]))[0]

    found, image = sample["data_samples"].gt_sem_seg.data[0].numpy(), sample["inputs"].numpy()
    assert found.shape == (64, 96) and set(np.diff(np.diff(found[0]).nonzero()[0])) == {side}
    assert ((image[0] > image.mean()) == found).mean() > 0.99
    assert 32 * tested["scale_factor"][0] == side


def with_steps(*new, scope="mmdet"):
    pipeline = dict(dataset=dict(pipeline=list(new)))
    cfg = Config(dict(model={}, default_scope=scope, size=(9, 9), train_dataloader=pipeline))
    return load_config(cfg, dict(size=(24, 40))).train_dataloader.dataset.pipeline


@pytest.mark.parametrize(
    ("scope", "step", "side"),
    [
        ("mmdet", dict(type="RandomCrop", crop_size=(9, 9)), 64),
        ("mmseg", dict(type="RandomCrop", crop_size=(9, 9)), 64),
        ("mmseg", dict(type="RandomCrop", crop_size=9), 64),
        ("mmdet", dict(type="mmseg.RandomCrop", crop_size=(9, 9)), 64),
        ("mmseg", dict(type="mmdet.RandomCrop", crop_size=(9, 9)), 64),
        ("mmseg", dict(type="RandomCrop", _scope_="mmdet", crop_size=(9, 9)), 64),
        ("mmseg", dict(type=RandomCrop, crop_size=(9, 9)), 64),
        ("mmdet", dict(type="CenterCrop", crop_size=(9, 9)), 64),
        ("mmdet", dict(type="Pad", size=(9, 9)), 8),
        ("mmseg", dict(type="Pad", size=(9, 9)), 8),
        ("mmdet", dict(type="Resize", scale=(9, 9)), 64),
        ("mmseg", dict(type="RandomResize", scale=(9, 9), ratio_range=(1, 1)), 64),
        ("mmdet", dict(type="FixShapeResize", width=9, height=9), 64),
        ("mmdet", dict(type="RandomChoice", transforms=[[dict(type="Pad", size=(9, 9))]]), 8),
    ],
)
def test_a_stock_step_gives_the_height_and_width_of_size(scope, step, side):
    init_default_scope(scope)
    image = np.zeros((side, side, 3), np.uint8)
    result = Compose(with_steps(step, scope=scope))(dict(img=image, img_shape=(side, side)))
    assert result["img"].shape[:2] == (24, 40)


def test_stock_preprocessors_pad_to_the_height_and_width_of_size():
    pad = dict(type="mmdet.BatchFixedSizePad", size=(9, 9))
    cfg = load_config(SEMANTIC, {"model.data_preprocessor.batch_augments": [pad]})
    settings = load_config(cfg, dict(size=(24, 40))).model.data_preprocessor
    batch, _ = MODELS.build(settings.pop("batch_augments")[0])(torch.zeros(1, 3, 8, 8))
    data = dict(inputs=[torch.zeros(3, 8, 8)], data_samples=[SegDataSample()])
    tested = MODELS.build(dict(settings, _scope_="mmseg"))(data)["inputs"]
    assert batch.shape == tested.shape == (1, 3, 24, 40)


def test_pairs_that_are_no_size_stay_and_ranges_of_sizes_are_pointed_out(monkeypatch):
    monkeypatch.setattr("mmkmax.configuration.resolving._warn", (said := []).append)
    others = [
        dict(type="RandomCrop", crop_type="relative", crop_size=(1, 1)),
        dict(type="InstaBoost", scale=(0.8, 1.2)),
        dict(type="RandomCrop", crop_type="absolute_range", crop_size=(30, 60)),
        dict(type="RandomResize", scale=[(30, 30), (60, 60)]),
        dict(type="RandomChoiceResize", scales=[(30, 30), (60, 60)]),
    ]
    assert with_steps(dict(type="Pad", size=(9, 9)), *others)[1:] == others
    assert [one.split("`")[3] for one in said] == [
        "RandomChoiceResize",
        "RandomCrop",
        "RandomResize",
    ]

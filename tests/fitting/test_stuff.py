"""Small and thin stuff, from `new-config` to the files that `predict` writes."""

from pathlib import Path

import cv2
import numpy as np
import pytest
import torch
from PIL import Image

from mmkmax.apis import KMaXInferencer, load_config, load_model
from mmkmax.errors import InputError
from mmkmax.fitting.choices import fit
from mmkmax.fitting.profile import Profile, Stuff
from mmkmax.structures import resolve_classes
from mmkmax.weights.networks import RELEASE, network_of
from tests.support import build_model, load_json, named_classes, real_data, run, segments

FAST, MOBILE = "kmax-deeplab_r18_small", "kmax-deeplab_mobilenet-v2_small"
NARROW = dict(layer_type="basic", embedding_size=16, depths=[1] * 4, hidden_sizes=[16] * 4)


def choices(base, options=None, **facts):
    data = Profile(400, (768, 768), None, 10, 5)._replace(**facts)
    return {key: value for key, value, _ in fit(load_config(base, options), data, options or {})}


def test_thin_stuff_is_never_shrunk_and_wide_stuff_is():
    thin, wide = (choices(MOBILE, thinnest=Stuff("line", width)) for width in (2, 40))
    assert thin["size"][0] * thin["zoom"] == pytest.approx(768, rel=0.01)
    assert wide["size"] == (193, 193) and "zoom" not in wide


def test_thin_stuff_neither_swells_large_things_nor_is_lost_in_the_largest_images():
    gaps = choices(FAST, size=(3000, 4000), thing_side=1000, thinnest=Stuff("background", 2))
    assert max(gaps["size"]) < 600 and "zoom" not in gaps
    assert choices(FAST, thinnest=Stuff("line", 2), size_ratio=8)["zoom"] == "native"


def test_a_rare_class_is_measured_and_a_stray_mark_is_not(monkeypatch):
    monkeypatch.setattr("mmkmax.fitting.profile._FILES_READ", 2)
    masks = np.zeros((8, 40, 50), np.int16)
    masks[1, 10:12], masks[3, 5, 5] = 1, 2
    files = dict(enumerate(segments(mask + 1, range(mask.max() + 1)) for mask in masks))
    monkeypatch.setattr("mmkmax.fitting.profile.segments_of", lambda one: files[one["mask_path"]])

    class Data(list):
        classes, background = resolve_classes(named_classes("road", "crack", "dot")), None
        get_data_info = list.__getitem__

    def info(path, own):
        return dict(mask_path=path, segments_info=([], [*own.labels], [False] * len(own)))

    assert Profile.of(Data(map(info, files, files.values()))).thinnest == (
        "crack",
        pytest.approx(2),
    )


def test_a_config_without_votes_is_fitted_again_or_refused_as_a_base():
    stuff = dict(has_things=False, thinnest=Stuff("line", 2))
    asked = choices(FAST, {"model.head.upscale": 2}, **stuff)
    assert (asked["model.head.upscale"], asked["model.head.loss_zoom"]) == (2, 2)
    base = load_config(FAST, {"model.head": asked["model.head"] | dict(_delete_=True, upscale=4)})
    assert choices(base, has_things=False)["model.head.upscale"] == 1
    with pytest.raises(InputError, match="this data has things"):
        choices(base)


@pytest.mark.parametrize(("width", "upscale"), [(2, 4), (5, 2), (100, None)])
def test_without_things_there_are_no_votes_and_the_output_suits_the_width(width, upscale):
    chosen = choices(FAST, has_things=False, thinnest=Stuff("line", width))
    assert chosen["model.head"]["type"] == "PixelClassHead"
    assert chosen.get("model.head.upscale") == upscale
    assert chosen["default_hooks.checkpoint.save_best"] == "mIoU"
    assert not [key for key in chosen if "merger" in key or "queries" in key]


def test_an_option_for_the_votes_keeps_them():
    options = {"model.head.cluster_decoder.jumps": 1}
    assert "model.head" not in choices(FAST, options, has_things=False)


def test_beside_things_the_merger_keeps_small_and_thin_stuff():
    facts = dict(size=(193, 193), thing_side=30, small_areas=dict(thing=400, stuff=100))
    chosen = choices(MOBILE, thinnest=Stuff("line", 2), **facts)
    assert {key: value for key, value in chosen.items() if "merger" in key} == {
        "model.merger.min_stuff_area": 50,
        "model.merger.pixel_threshold": 0.5,
        "model.merger.stuff_threshold": 0.2,
    }
    by_mask = choices(MOBILE, {"model.merger.pixel_wise": False}, has_things=False, **facts)
    assert by_mask["model.merger.min_stuff_area"] == 50
    assert chosen["model.head.loss_zoom"] == 4 and "model.head" not in chosen


def new_config(source, base, *options):
    assert run("import-dataset", source, "--out", "data", "--classes", "ground", "line") == 0
    flags = "--data", "data", "--out", "mine.py", "--view", "overhead"
    assert run("new-config", "--base", base, *flags, "--cfg-options", *options) == 0
    return load_config("mine.py")


def test_lines_of_two_pixels_keep_the_images_own_size():
    weights = "model.head.loss_pixels.class_weight=[1,2]"
    cfg = new_config(real_data("data/awkward/thin_stuff"), FAST, weights)
    assert cfg.input.size[0] * cfg.input.zoom == pytest.approx(768, rel=0.01)
    assert cfg.model.head.upscale == 4 and cfg.model.head.loss_pixels.class_weight == [1, 2]
    assert cfg.model.flips == [] and len(cfg.input.flips) == 2


def draw_lines(folder, count):
    random = np.random.default_rng(0)
    for kind in ("images", "masks"):
        (folder / kind).mkdir(parents=True)
    for number in range(count):
        mask = np.zeros((65, 97), np.uint8)
        for ends in random.integers(0, (97, 65), (3, 2, 2)).tolist():
            cv2.line(mask, *ends, 1, 2)
        image = random.normal(150 - 100.0 * mask[..., None], 10, (*mask.shape, 3))
        Image.fromarray(image.clip(0, 255).astype(np.uint8)).save(folder / f"images/{number}.png")
        Image.fromarray(mask).save(folder / f"masks/{number}.png")


def test_it_learns_thin_lines_and_every_way_of_predicting_gives_the_scored_masks():
    pytest.importorskip("transformers"), pytest.importorskip("onnxruntime")
    draw_lines(Path("lines"), 10)
    new_config("lines", FAST, "train_cfg.max_iters=80", "copy_paste=0")
    own = dict(library="transformers", kind="resnet", settings=NARROW, mean=[0.5] * 3, std=[1] * 3)
    backbone = dict(_delete_=True, type="HubBackbone", architecture=own, stages=3)
    Path("tiny.py").write_text(
        f"_base_ = 'mine.py'\nmodel = dict(backbone={backbone}, flips=['horizontal'])\n"
        "optim_wrapper = dict(type='OptimWrapper', optimizer=dict(lr=0.01))\n"
        "train_dataloader = dict(num_workers=0, batch_size=2)"
    )
    assert run("train", "tiny.py") == 0
    model = "tiny.py", *Path("work_dirs/tiny").glob("best_mIoU_*.pth")
    assert run("test", *model, "--work-dir", "test") == 0
    assert run("predict", *model, "data/val_images", "--out-dir", "p", "--write", "masks") == 0

    names = sorted(one.name for one in Path("data/val_images").iterdir())
    found, truth = (
        np.array([Image.open(f"{folder}/masks/{name}") for name in names])
        for folder in ("p", "lines")
    )
    ious = [
        100 * ((found == k) & (truth == k)).sum() / ((found == k) | (truth == k)).sum()
        for k in (0, 1)
    ]
    assert ious[1] > 70
    assert np.mean(ious) == pytest.approx(load_json("test/metrics.json")["mIoU"], abs=0.05)
    (result,) = KMaXInferencer(*model, "cpu", runtime="onnx")(f"lines/images/{names[0]}")[
        "predictions"
    ]
    labels = np.array([-1, *(one["label"] for one in result["segments"])])[result["segment_ids"]]
    assert (labels == found[0]).mean() > 0.999
    loaded = load_model(*model, "cpu")
    assert loaded(torch.zeros(1, 3, 65, 97))[1].shape == (1, 2, 65, 97)
    assert network_of(loaded) == RELEASE  # although it has dilations


def test_a_head_without_votes_refuses_things():
    head = choices(MOBILE, has_things=False)["model.head"] | dict(_delete_=True)
    options = {"model.head": head, "model.classes": named_classes("road", "car", things=["car"])}
    with pytest.raises(InputError, match="'car' is a thing"):
        build_model(MOBILE, options)

"""A model with no thing classes predicts what `test` scores."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

from mmkmax.apis import KMaXInferencer, evaluate_model, export_onnx, load_config, load_model
from mmkmax.datasets.data_folder import Split
from mmkmax.datasets.scenes import write_scenes
from mmkmax.fitting.writer import write_config
from mmkmax.models.task_modules import MaskWiseMerger
from tests.support import SIZE, build_model, load_json, run, stirred
from tests.trained import RECIPES, TILES

BY_MASK = {"model.merger.pixel_wise": False}


def untrained(folder, head):
    """A config and weights that are unsure of every pixel, and two scenes that are all stuff."""
    data = Split(*write_scenes(folder, "scenes", 2, seed=0, size=SIZE))
    labels = load_json(data.annotations)
    labels["categories"] = [dict(one, isthing=0) for one in labels["categories"]]
    data.annotations.write_text(json.dumps(labels))
    base, _, options = RECIPES[head]
    config = folder / "config.py"
    write_config(base, data, data, config, options=options | dict(size=SIZE))
    torch.manual_seed(0)
    model = stirred(build_model(config))
    for module in model.modules():
        module.momentum = 1.0
    model.train()(torch.randn(2, 3, *SIZE))
    torch.save(dict(state_dict=model.state_dict()), folder / "weights.pth")
    return config, folder / "weights.pth", data


@pytest.fixture(scope="module")
def seeded(tmp_path_factory):
    return untrained(tmp_path_factory.mktemp("stuff"), "seeded")


def labels_of(inferencer, image):
    (result,) = inferencer(image)["predictions"]
    return np.array([-1, *(one["label"] for one in result["segments"])])[result["segment_ids"]]


@pytest.mark.parametrize("head", ["seeded", "kmeans"])
def test_predict_writes_what_test_scores_in_tiles_and_with_augmentation(tmp_path, head):
    config, weights, data = untrained(tmp_path, head)
    flags = "--no-optimize", "--tta-scales", 1, 0.8, "--cfg-options"
    flags = *flags, *(f"{key}={value}" for key, value in TILES.items())
    assert run("test", config, weights, "--work-dir", "test", *flags) == 0
    assert run("predict", config, weights, data.images, "--out-dir", "p", *flags) == 0
    truth = "--gt-json", data.annotations, "--gt-dir", data.masks
    guess = "--pred-json", "p/predictions.json", "--pred-dir", "p/predictions"
    assert run("score", *truth, *guess, "--out", "scores.json") == 0
    assert load_json("scores.json")["mIoU"] == load_json("test/metrics.json")["mIoU"] > 0


def test_the_seeded_head_merges_once_and_keeps_its_miou(seeded, monkeypatch):
    config, weights, _ = seeded
    calls, merge = [], MaskWiseMerger.__call__
    monkeypatch.setattr(
        MaskWiseMerger, "__call__", lambda *args, **on: calls.append(1) or merge(*args, **on)
    )
    metrics = evaluate_model(config, weights, "out")
    assert len(calls) == 2
    assert metrics["mIoU"] == evaluate_model(load_config(config, BY_MASK), weights, "out")["mIoU"]


def constant_graph(logits):
    """A network's graph that gives these logits for any image. Tracing one takes half a minute."""
    from onnx import helper, numpy_helper

    arrays = dict(zip(("class_logits", "mask_logits"), (one.detach().numpy() for one in logits)))
    nodes = [
        helper.make_node("Constant", [], [name], value=numpy_helper.from_array(one))
        for name, one in arrays.items()
    ]
    shapes = dict(image=(1, 3, *SIZE)) | {name: one.shape for name, one in arrays.items()}
    image, *outputs = (helper.make_tensor_value_info(name, 1, one) for name, one in shapes.items())
    graph = helper.make_graph(nodes, "network", [image], outputs)
    return helper.make_model(graph, ir_version=10, opset_imports=[helper.make_opsetid("", 18)])


def test_both_kinds_of_graph_give_the_seeded_heads_classes(seeded, monkeypatch):
    pytest.importorskip("onnxruntime")
    onnx_predict = pytest.importorskip("onnx_predict")
    config, weights, data = seeded
    image, model = data.images / "0000.png", load_model(config, weights, "cpu")
    logits, inferencer = model(torch.randn(1, 3, *SIZE)), KMaXInferencer(config, weights, "cpu")
    inferencer.model.runtime = lambda _: logits
    monkeypatch.setattr(
        "mmkmax.export.onnx_export.network_graph", lambda *_: constant_graph(logits)
    )
    monkeypatch.setattr("mmkmax.export.check.relative_errors", lambda *_: {})
    expected = labels_of(inferencer, image)
    assert expected.min() >= 0 and len(np.unique(expected)) > 2
    export_onnx(model, "network.onnx"), export_onnx(model, "whole.onnx", whole=True)
    assert (labels_of(KMaXInferencer("network.onnx"), image) == expected).mean() > 0.999
    ids, found = onnx_predict.predict("whole.onnx", str(image))
    labels = np.array([-1, *(model.classes.names.index(one["name"]) for one in found)])
    assert (labels[ids] == expected).mean() > 0.999


def test_pseudo_labels_cover_every_pixel_and_there_is_nothing_to_fit(seeded, capsys):
    config, weights, data = seeded
    assert run("pseudo-label", config, weights, data.images, "--out", "labels.json") == 0
    assert np.array(Image.open("labels/0000.png")).any(2).all()
    assert run("fit-thresholds", config, weights) == 0
    assert "There is nothing to fit" in capsys.readouterr().out


def test_a_threshold_of_the_users_own_is_pointed_out(seeded, monkeypatch):
    warnings, area = [], {"model.merger.min_stuff_area": 9}
    monkeypatch.setattr("mmkmax.configuration.resolving._warn", warnings.append)
    load_config(seeded[0]), load_config(seeded[0], area | BY_MASK)
    load_config(RECIPES["seeded"][0], area)  # which has things
    assert not warnings
    own = "model = dict(merger=dict(pixel_threshold=0.1))"
    Path("own.py").write_text(f"_base_ = {str(seeded[0])!r}\n{own}")
    load_config("own.py", area)
    assert [one.split("`")[1] for one in warnings] == ["model.merger.pixel_threshold", *area]

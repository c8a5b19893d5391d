"""Exported graphs, run on whole images."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from mmkmax.apis import KMaXInferencer, export_onnx, load_config, load_model
from mmkmax.errors import InputError
from tests.inference.test_combinations import (
    HEADS,
    RESIZING,
    TILES,
    agreement,
    predictions,
    some_scenes,
)
from tests.support import load_json, run

pytest.importorskip("onnxruntime")
onnx_predict = pytest.importorskip("onnx_predict")


def from_example(graph, paths, names):
    for path in paths:
        ids, found = onnx_predict.predict(graph, str(path))
        assert [one["area"] for one in found] == np.bincount(ids.ravel())[1:].tolist()
        found = [dict(one, label=names.index(one["name"])) for one in found]
        yield dict(segment_ids=ids, segments=found)


@pytest.mark.parametrize("head", HEADS)
def test_a_tiled_models_graph_runs_on_whole_images(trained, head):
    model = trained(head)
    loaded = load_model(load_config(model.config, TILES), model.checkpoint, "cpu")
    export_onnx(loaded, "tile.onnx")
    for tta in (False, True):
        found = KMaXInferencer("tile.onnx", tta=tta)(some_scenes(model))["predictions"]
        pixels, matches = agreement(found, predictions(model, True, tta))
        assert pixels > 0.999 and matches > 0.98
    assert run("predict", "tile.onnx", model.val.images, "--out-dir", "out") == 0
    assert len(load_json("out/predictions.json")["images"]) == 6
    for options in (dict(precision="bf16"), dict(weights=model.checkpoint)):
        with pytest.raises(InputError, match=r"no layers|do not fit"):
            KMaXInferencer("tile.onnx", **options)


@pytest.mark.parametrize(("head", "zoom"), [("seeded", 2), ("semantic", "native")])
def test_the_example_joins_the_tiles_of_a_whole_graph(trained, head, zoom):
    config, checkpoint, val = trained(head)
    cfg = load_config(config, {f"{RESIZING}.zoom": zoom})
    export_onnx(load_model(cfg, checkpoint, "cpu"), "whole.onnx", whole=True)
    scenes = [np.array(Image.open(path)) for path in sorted(val.images.iterdir())]
    large = Image.fromarray(np.vstack([np.hstack(scenes[:2]), np.hstack(scenes[2:4])]))
    large.save("large.png")
    (large.resize((400, 270)) if zoom == 2 else large.crop((0, 0, 60, 50))).save("other.png")
    inferencer, paths = KMaXInferencer(cfg, checkpoint, "cpu"), ["large.png", "other.png"]
    for path, found in zip(paths, from_example("whole.onnx", paths, inferencer.classes.names)):
        pixels, matches = agreement([found], inferencer(path)["predictions"])
        # The graph resizes each tile for itself, which is a fraction of a pixel apart.
        assert pixels > (0.98 if (zoom, path) == (2, "other.png") else 0.999) and matches > 0.9
    with pytest.raises(InputError, match="it is a whole graph"):
        KMaXInferencer("whole.onnx")


def test_a_file_that_is_no_graph_of_ours_is_named():
    Path("other.onnx").write_bytes(b"not a graph")
    with pytest.raises(InputError, match=r"other\.onnx: it is damaged"):
        load_model("other.onnx")

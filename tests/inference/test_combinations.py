"""Each head, whole or in tiles, with or without augmentation, in each runtime."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import product

import numpy as np
import pytest
from PIL import Image

from mmkmax.apis import KMaXInferencer, evaluate_model, load_config
from mmkmax.errors import InputError
from mmkmax.evaluation.metrics.panoptic_quality import panoptic_statistics
from mmkmax.inference.combinations import NAMES, REFUSED, Feature, check_combination
from tests.support import ROOT, load_json, run, segments
from tests.trained import RESIZING, TILES

# At first, another process is training the last one.
HEADS = "seeded_kmeans", "seeded", "semantic", "kmeans"


@pytest.fixture(autouse=True)
def _shared_graphs(monkeypatch, shared_folder, _isolated):
    monkeypatch.setenv("TORCH_HOME", str(shared_folder / "torch"))


def names_of(result):
    return np.array(["", *(one["name"] for one in result["segments"])])[result["segment_ids"]]


def agreement(found, expected):
    """The share of pixels with the same class, and that of segments that match as in PQ."""
    pixels = np.mean([names_of(one) == names_of(other) for one, other in zip(found, expected)])
    pairs = [
        [segments(one["segment_ids"], [s["label"] for s in one["segments"]]) for one in pair]
        for pair in zip(expected, found)
    ]
    _, matched, wrong, missed = sum(panoptic_statistics(*pair, 6).sum(1) for pair in pairs)
    return pixels, matched / (matched + (wrong + missed) / 2)


def some_scenes(model):
    return sorted(model.val.images.iterdir())[:3]


@cache
def predictions(model, is_tiled=False, tta=False, runtime=None):
    """With no `runtime`, of the model as it was trained."""
    cfg = load_config(model.config, TILES if is_tiled else {})
    speed = dict(optimize=bool(runtime), runtime=runtime or "torch")
    inferencer = KMaXInferencer(cfg, model.checkpoint, "cpu", tta=tta, **speed)
    return inferencer(some_scenes(model))["predictions"]


@pytest.mark.parametrize("runtime", ["torch", "openvino", "onnx"])
@pytest.mark.parametrize("tta", [False, True], ids=["once", "tta"])
@pytest.mark.parametrize("is_tiled", [False, True], ids=["whole", "tiled"])
@pytest.mark.parametrize("head", HEADS)
def test_each_cell_gives_what_the_plain_one_does(trained, head, is_tiled, tta, runtime):
    if runtime != "torch":
        pytest.importorskip(dict(onnx="onnxruntime", openvino="nncf")[runtime])
    model = trained(head)
    found = predictions(model, is_tiled, tta, runtime)
    pixels, matches = agreement(found, predictions(model, is_tiled, tta))
    assert pixels > 0.999 and matches > 0.98  # a runtime changes only the rounding
    pixels, matches = agreement(found, predictions(model))
    assert pixels > 0.85 and matches > 0.7
    assert (pixels < 0.9995) == (is_tiled or tta)  # so neither was ignored


@pytest.mark.parametrize("head", HEADS)
def test_test_and_predict_take_tiles_and_augmentation_alike(trained, head):
    config, checkpoint, val = trained(head)
    tiles = f"{RESIZING}.zoom=native", f"{RESIZING}.size=(65,65)"
    flags = "--tta-scales", 0.9, "--cfg-options", *tiles
    assert run("test", config, checkpoint, "--work-dir", "test", *flags) == 0
    assert run("predict", config, checkpoint, val.images, "--out-dir", "p", *flags) == 0
    truth = "--gt-json", val.annotations, "--gt-dir", val.masks
    guess = "--pred-json", "p/predictions.json", "--pred-dir", "p/predictions"
    assert run("score", *truth, *guess, "--out", "scores.json") == 0
    plain, tested = evaluate_model(config, checkpoint, "plain"), load_json("test/metrics.json")
    key = "PQ" if "PQ" in plain else "mIoU"
    assert tested.keys() == plain.keys() and 0 < abs(tested[key] - plain[key]) < 15
    assert load_json("scores.json")[key] == pytest.approx(tested[key], abs=0.05)


@pytest.mark.parametrize("runtime", ["torch", "openvino", "onnx"])
def test_threads_that_share_an_inferencer_each_get_their_own_result(trained, runtime):
    if runtime != "torch":
        pytest.importorskip(dict(onnx="onnxruntime", openvino="nncf")[runtime])
    config, checkpoint, val = trained("seeded")
    inferencer = KMaXInferencer(config, checkpoint, "cpu", runtime=runtime)
    images = [np.array(Image.open(path))[..., ::-1] for path in val.images.iterdir()]

    def ids(image):
        return inferencer(image)["predictions"][0]["segment_ids"]

    expected = [*map(ids, images)]
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal([*pool.map(ids, images * 10)], expected * 10)


@pytest.mark.parametrize(
    ("head", "flags", "said"),
    [
        ("seeded", ["--show-clusters"], "this model's head has none"),
        ("kmeans", ["--show-clusters", "--tta"], "clusters of its own"),
        ("kmeans", ["--show-clusters", "--runtime", "onnx"], "leaves out the layers' outputs"),
        ("kmeans", ["--compile", "--runtime", "onnx"], "compiles for itself"),
        ("kmeans", ["--tta-scales", "0"], "not a list of numbers above 0"),
    ],
)
def test_a_cell_that_makes_no_sense_is_refused(trained, capsys, head, flags, said):
    config, checkpoint, val = trained(head)
    assert run("predict", config, checkpoint, val.images, "--out-dir", "p", *flags) == 1
    assert said in capsys.readouterr().err


@pytest.mark.parametrize("options", [dict(tta=True), dict(pad=False)])
def test_a_stock_model_is_refused_our_options(options):
    with pytest.raises(InputError, match="cannot be used with"):
        evaluate_model("mmseg::fcn/fcn_r18-d8_4xb2-80k_cityscapes-512x1024.py", "a.pth", **options)


def test_the_manual_shows_the_table_that_refuses():
    page = (ROOT / "docs" / "inference.md").read_text(encoding="utf-8")
    assert set(NAMES) == set(Feature)
    for one, other, reason in REFUSED:
        cells = ["; ".join(NAMES[feature] for feature in side) for side in (one, other)]
        assert "| {} | {} | {} |".format(*cells, reason) in page
        for pair in product(one, other):
            with pytest.raises(InputError, match=reason):
                check_combination(pair[0] | pair[1])

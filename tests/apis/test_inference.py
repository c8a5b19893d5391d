import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
import torch
from mmdet.apis import DetInferencer, inference_detector, init_detector

from mmkmax.apis import (
    KMaXInferencer,
    convert_checkpoint,
    load_config,
    load_model,
    optimize_for_inference,
)
from mmkmax.errors import InputError
from mmkmax.structures import Segments
from tests.parity import case, release_state
from tests.parity.test_whole_models import assert_outputs_match
from tests.support import (
    CITYSCAPES,
    R50,
    SIZE,
    calibrated,
    relative_error,
    run,
    small_model,
)


@pytest.fixture(scope="module")
def inferencer(project, checkpoint):
    return KMaXInferencer(project.config, checkpoint, "cpu")


def test_paths_arrays_and_folders_give_the_same_named_segments(project, inferencer):
    path = project.data.images / "0000.png"
    by_folder = inferencer(project.data.images, batch_size=2, return_vis=True, out_dir="out")
    assert (
        len(by_folder["predictions"])
        == len(by_folder["visualization"])
        == len(list(Path("out/vis").iterdir()))
        == 5
    )
    assert by_folder["predictions"][0]["img_path"] == str(path)
    for source in (path, str(path), cv2.imread(str(path))):
        (found,) = inferencer(source)["predictions"]
        np.testing.assert_array_equal(
            found["segment_ids"], by_folder["predictions"][0]["segment_ids"]
        )
    assert {"sky", "grass"} < {segment["name"] for segment in found["segments"]}
    for segment in found["segments"]:
        assert (
            segment["area"] == (found["segment_ids"] == segment["id"]).sum()
            and 0.3 < segment["score"] <= 1
        )
    with pytest.raises(InputError, match="uint8"):
        inferencer(np.zeros((4, 4, 3)))


def test_the_inferencer_follows_mmengines_conventions(project):
    with pytest.warns(UserWarning, match="untrained"):
        untrained = KMaXInferencer(load_config(project.config).to_dict(), device="cpu")
    for _ in range(2):
        untrained(np.zeros((9, 9, 3), np.uint8), out_dir="out")
    assert len(list(Path("out/vis").iterdir())) == 2
    with pytest.raises(InputError, match="a path or an array, not int"):
        untrained(3)
    with pytest.raises(InputError, match="a config must be"):
        KMaXInferencer(None, "weights.pth")
    assert KMaXInferencer.list_models(patterns="kmax-deeplab_small$") == ["kmax-deeplab_small"]


def test_mmdetections_own_apis_work(project, checkpoint, inferencer):
    path = str(project.data.images / "0000.png")
    expected = inferencer(path)["predictions"][0]["segment_ids"]
    model = init_detector(project.config, str(checkpoint), device="cpu")
    for source in (path, cv2.imread(path)):
        values = inference_detector(model, source).pred_panoptic_seg.sem_seg[0].numpy()
        np.testing.assert_array_equal(Segments.from_values(values, 6).ids, expected)

    stock = DetInferencer(str(project.config), str(checkpoint), device="cpu", show_progress=False)
    colors = stock(path)["predictions"][0]["panoptic_seg"]
    np.testing.assert_array_equal(colors.any(2), expected > 0)
    stock(path, out_dir="out", no_save_pred=False)
    assert Path("out/vis/0000.png").is_file() and Path("out/preds/0000.json").is_file()


def test_a_converted_file_matches_the_release_optimised_or_not():
    torch.save(dict(model=release_state("coco_r50")), "release.pth")
    assert run("convert-checkpoint", R50, "release.pth", "ours.pth") == 0
    model = load_model(R50, "ours.pth", "cpu")
    assert_outputs_match(model, case("coco_r50"))
    assert_outputs_match(optimize_for_inference(model), case("coco_r50"))

    with pytest.raises(InputError, match=r"release\.pth: the checkpoint does not fit"):
        convert_checkpoint(CITYSCAPES, "release.pth", "wrong.pth")
    assert not Path("wrong.pth").exists()


@pytest.mark.parametrize(
    "layer", ["KMeansLayer", "DualPathKMeansLayer", "DualPathCrossAttentionLayer"]
)
def test_optimising_keeps_the_results_and_the_original(layer):
    model = calibrated(small_model({"model.head.cluster_decoder.layer.type": layer}))
    keys, tuned = list(model.state_dict()), optimize_for_inference(model)
    for size in (SIZE, (40, 33)):
        inputs = torch.randn(2, 3, *size)
        for found, expected in zip(tuned(inputs, mode="tensor"), model(inputs, mode="tensor")):
            assert relative_error(found, expected) < 1e-4
    assert list(model.state_dict()) == keys


@pytest.mark.parametrize("backbone", ["r50", "max-s", "convnext-t", "mobilenet-v3", "swin-t"])
def test_optimising_keeps_each_backbones_features(backbone):
    cfg = load_config(R50.replace("r50", backbone)).model
    model = small_model(
        {
            "model.backbone": dict(cfg.backbone, _delete_=True),
            "model.head.in_channels": cfg.head.in_channels,
        }
    ).eval()
    inputs = torch.randn(1, 3, *SIZE)
    with torch.no_grad():
        for found, expected in zip(
            optimize_for_inference(model).extract_feat(inputs), model.extract_feat(inputs)
        ):
            assert relative_error(found, expected) < 1e-4
    assert optimize_for_inference(model, "bf16")(inputs)[1].isfinite().all()


@pytest.mark.parametrize(
    ("options", "agreement"),
    [(dict(precision="bf16"), 0.95), (dict(compile=True), 0.999)],
    ids=["bf16", "compiled"],
)
def test_faster_modes_give_the_trained_models_segments(
    project, checkpoint, inferencer, options, agreement
):
    if "compile" in options and not shutil.which("g++"):
        pytest.skip("torch.compile needs a C++ compiler on a CPU")
    tuned = KMaXInferencer(project.config, checkpoint, "cpu", **options)
    expected, found = (
        np.stack(
            [
                one.pred_panoptic_seg.sem_seg % 1000
                for one in model(project.data.images, return_datasamples=True)["predictions"]
            ]
        )
        for model in (inferencer, tuned)
    )
    assert (found == expected).mean() > agreement


def test_onnx_gives_the_same_segments(project, checkpoint, inferencer):
    pytest.importorskip("onnxruntime")
    import onnx_predict

    assert run("export", project.config, checkpoint, "model.onnx") == 0  # it checks two sizes
    path = project.data.images / "0001.png"
    ids, found = onnx_predict.predict("model.onnx", str(path))
    (expected,) = inferencer(path)["predictions"]
    assert sorted((s["name"], s["area"]) for s in found) == sorted(
        (s["name"], s["area"]) for s in expected["segments"]
    )
    np.testing.assert_array_equal(ids > 0, expected["segment_ids"] > 0)

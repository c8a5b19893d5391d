from pathlib import Path
from unittest.mock import patch

import cv2
import numpy as np
import pytest
import torch
from mmdet.apis import DetInferencer, inference_detector, init_detector
from PIL import Image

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
    load_json,
    run,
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
    for source in (path, str(path), cv2.imread(str(path)), Image.open(path)):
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


def _edit_a_weight(model):
    model.head.cluster_decoder.predictor.classifier.bias.data[-1] += 100  # all is then void


def _replace_a_method(model):
    model.extract_feat = lambda inputs: [0 * one for one in model.backbone(inputs)]


def _change_a_layers_setting(model):
    model.backbone.bn1.eps = 100.0


@pytest.mark.parametrize("change", [_edit_a_weight, _replace_a_method, _change_a_layers_setting])
def test_a_copy_does_the_work_until_the_model_is_used(project, checkpoint, change):
    path, fast = project.data.images / "0000.png", KMaXInferencer(project.config, checkpoint, "cpu")
    plain = KMaXInferencer(project.config, checkpoint, "cpu", optimize=False)

    def ids(inferencer):
        return inferencer(path)["predictions"][0]["segment_ids"]

    with patch("torch.nn.functional.batch_norm", wraps=torch.nn.functional.batch_norm) as norm:
        first = ids(fast)
        calls_of_copy = norm.call_count
        np.testing.assert_array_equal(first, ids(plain))
        assert calls_of_copy < norm.call_count / 4  # the others are folded
    models = fast.model, plain.model
    ids(fast)
    for model in models:
        change(model)
    np.testing.assert_array_equal(ids(fast), ids(plain))
    assert (ids(fast) != first).any()


def test_without_padding_the_network_sees_the_next_sides_of_32k_plus_1(project, checkpoint):
    def sample(zoom=1, **options):
        resizing = {"test_dataloader.dataset.pipeline.1.zoom": zoom, "size": (65, 193)}
        inferencer = KMaXInferencer(load_config(project.config, resizing), checkpoint, **options)
        return inferencer(np.zeros((65, 90, 3), np.uint8), True)["predictions"][0]

    assert sample().batch_input_shape == (65, 193)
    assert sample(pad=False).batch_input_shape == (65, 97)
    assert sample(1.5, pad=False).tiling[0] == (65, 161)


def test_no_pad_scores_as_a_config_of_the_images_own_size(project, checkpoint):
    wide = "--cfg-options", "size=(65,193)"
    assert run("test", project.config, checkpoint, *wide, "--no-pad", "--work-dir", "a") == 0
    assert run("test", project.config, checkpoint, "--work-dir", "b") == 0
    assert load_json("a/metrics.json") == load_json("b/metrics.json")

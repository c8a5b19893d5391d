import shutil

import numpy as np
import pytest
import torch

from mmkmax.apis import KMaXInferencer, load_config, load_model, optimize_for_inference
from mmkmax.deployment import axial_forms
from mmkmax.deployment.fusion import FusedConv
from mmkmax.deployment.kmeans_forms import ProductKMeansLayer, SumFirstKMeansLayer
from mmkmax.deployment.winograd import WinogradConv
from mmkmax.errors import InputError
from mmkmax.models.layers.axial_attention import AxialAttention
from mmkmax.models.layers.kmeans import KMeansLayer
from mmkmax.models.tuning.forms import use_forms
from tests.support import R50, SIZE, calibrated, relative_error, small_model, stirred


@pytest.fixture(scope="module")
def inferencer(project, checkpoint):
    return KMaXInferencer(project.config, checkpoint, "cpu", optimize=False)


@pytest.mark.parametrize("axis", ["height", "width"])
@pytest.mark.parametrize(
    "form", [axial_forms.ChunkedAxialAttention, axial_forms.FlatAxialAttention]
)
@torch.no_grad()
def test_each_form_of_axial_attention_equals_the_plain_one(form, axis, monkeypatch):
    monkeypatch.setattr(axial_forms, "_CACHED_LOGITS", 1000)
    batch = 1 if form is axial_forms.FlatAxialAttention else 2
    attention, x = stirred(AxialAttention(8, 16, axis)).eval(), torch.randn(batch, 8, 5, 7)
    expected = attention(x)
    use_forms(attention, form)
    torch.testing.assert_close(attention(x), expected)


@pytest.mark.parametrize("form", [SumFirstKMeansLayer, ProductKMeansLayer])
@pytest.mark.parametrize("averages", [False, True])
@torch.no_grad()
def test_projecting_the_means_equals_summing_the_projections(form, averages):
    layer = stirred(KMeansLayer(8, 3, channels=16, averages=averages)).eval()
    inputs = torch.randn(2, 9, 3, 4), torch.randn(2, 16, 3, 4)  # some clusters are empty
    expected = layer.cluster_sums(*inputs)
    use_forms(layer, form)
    torch.testing.assert_close(layer.cluster_sums(*inputs), expected)


@pytest.mark.parametrize("size", [(32, 32), (9, 115)])
@torch.no_grad()
def test_winograds_convolution_equals_the_plain_one_and_needs_full_precision(size):
    conv, x = torch.nn.Conv2d(256, 264, 3, padding=1), torch.randn(2, 256, *size)
    form, expected = WinogradConv(conv, "relu"), FusedConv(conv, "relu")(x)
    assert WinogradConv.suits(form)
    assert 0 < relative_error(form(x), expected) < 1e-5
    assert 0 < relative_error(WinogradConv(conv, "none")(x), conv(x)) < 1e-5
    with torch.autocast("cpu"):
        assert form(x).dtype == FusedConv.forward(form, x).dtype
    torch.set_float32_matmul_precision("medium")
    try:
        assert form(x).equal(expected)
    finally:
        torch.set_float32_matmul_precision("highest")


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
def test_faster_modes_give_the_trained_models_segments(trained, options, agreement):
    if "compile" in options and not shutil.which("g++"):
        pytest.skip("torch.compile needs a C++ compiler on a CPU")
    config, checkpoint, val = trained("kmeans")
    inferencer = KMaXInferencer(config, checkpoint, "cpu", optimize=False)
    tuned = KMaXInferencer(config, checkpoint, "cpu", **options)
    expected, found = (
        np.stack(
            [
                one.pred_panoptic_seg.sem_seg % 1000
                for one in model(val.images, return_datasamples=True)["predictions"]
            ]
        )
        for model in (inferencer, tuned)
    )
    assert (found == expected).mean() > agreement


def test_a_semantic_model_is_folded_and_fused_in_either_precision():
    model = stirred(load_model("kmax-deeplab_small_semantic"))
    tuned, inputs = optimize_for_inference(model), torch.randn(1, 3, *SIZE)
    assert len([*tuned.buffers()]) < len([*model.buffers()]) / 2
    assert relative_error(tuned(inputs, mode="tensor")[1], model(inputs, mode="tensor")[1]) < 1e-4
    assert (
        0 < relative_error(optimize_for_inference(model, "bf16")(inputs)[0], tuned(inputs)[0]) < 0.1
    )


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (dict(runtime="tensorrt"), "none of torch, openvino"),
        (dict(precision="int8"), "not for the runtime torch: .*openvino has fp32, bf16, int8"),
        (dict(precision="fp16", runtime="openvino"), "not for the runtime openvino"),
        (dict(calibration="photos"), "only for the precision int8"),
        (dict(runtime="openvino", compile=True), "compiles for itself"),
    ],
)
def test_options_that_do_not_go_together_are_refused(inferencer, options, said):
    with pytest.raises(InputError, match=said):
        optimize_for_inference(inferencer.model, **options)

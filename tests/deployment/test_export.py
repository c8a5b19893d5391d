import copy
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import torch
from PIL import Image

from mmkmax.apis import KMaXInferencer, export_onnx, load_config, load_model
from mmkmax.datasets.transforms import ResizeToFit
from mmkmax.deployment.network import Network, inference_copy
from mmkmax.deployment.onnx_graph import network_graph
from mmkmax.errors import InputError
from mmkmax.export import onnx_export as exporting
from mmkmax.inference.options import apply_input_options
from mmkmax.models.layers.axial_attention import AxialAttention
from tests.support import SIZE, real_data, relative_error, run
from tests.weights.saved_support import WEIGHTS, tiny_config

onnx = pytest.importorskip("onnx")
relative_errors = pytest.importorskip("mmkmax.export.check").relative_errors
onnx_predict = pytest.importorskip("onnx_predict")


@pytest.fixture(scope="module")
def model(project, checkpoint):
    return load_model(project.config, checkpoint, "cpu")


def assert_same(path, inferencer, photo, agreement):
    ids, found = onnx_predict.predict(path, str(photo))
    (expected,) = inferencer(photo)["predictions"]
    assert [one["name"] for one in found] == [one["name"] for one in expected["segments"]]
    assert (ids == expected["segment_ids"]).mean() >= agreement
    for own, other in zip(found, expected["segments"]):
        assert own["score"] == pytest.approx(other["score"], abs=0.02)
        assert own["area"] == (ids == own["id"]).sum()


def test_the_check_passes_a_right_graph_and_fails_each_planted_fault(project, checkpoint, model):
    graph = exporting.network_graph(Network(inference_copy(model)))

    def export(spoil=lambda _: None):
        spoilt = copy.deepcopy(graph)
        spoil(spoilt.graph)
        with patch("mmkmax.export.onnx_export.network_graph", return_value=spoilt):
            return export_onnx(model, "model.onnx")

    def first(graph, kind):
        return next(node for node in graph.node if node.op_type == kind)

    def scale_a_kernel(graph):
        kernel = next(one for one in graph.initializer if one.name == first(graph, "Conv").input[1])
        values = 1.05 * onnx.numpy_helper.to_array(kernel)
        kernel.CopyFrom(onnx.numpy_helper.from_array(values, kernel.name))

    def shift_a_resize(graph):
        next(
            one for one in first(graph, "Resize").attribute if "coordinate" in one.name
        ).s = b"half_pixel"

    def choose_the_worst_cluster(graph):
        first(graph, "ArgMax").op_type = "ArgMin"

    for fault in (scale_a_kernel, shift_a_resize, choose_the_worst_cluster):
        with pytest.raises(InputError, match="not written, as it differs"):
            export(fault)
        assert not Path("model.onnx").exists()
    assert max(export().values()) < 1e-4

    photo = project.data.images / "0001.png"
    ids, found = onnx_predict.predict("model.onnx", str(photo))
    (expected,) = KMaXInferencer(project.config, checkpoint)(photo)["predictions"]
    assert sorted((s["name"], s["area"]) for s in found) == sorted(
        (s["name"], s["area"]) for s in expected["segments"]
    )
    np.testing.assert_array_equal(ids > 0, expected["segment_ids"] > 0)


def test_a_tie_between_clusters_may_go_either_way():
    tied = inference_copy(load_model(tiny_config(), WEIGHTS, "cpu"))
    predictor = tied.head.cluster_decoder.layers[0].predictor
    predictor.mask_embed.conv.weight.zero_()  # every cluster has the same logit
    graph = network_graph(Network(copy.deepcopy(tied)), SIZE)
    choice = next(node for node in graph.graph.node if node.op_type == "ArgMax")
    next(one for one in choice.attribute if one.name == "select_last_index").i = 1
    assert relative_errors(Network(tied), graph, [SIZE])[SIZE] < 1e-4


@pytest.mark.parametrize("flags", [[], ["--no-pad"]], ids=["padded", "unpadded"])
def test_the_whole_graph_equals_predict_at_any_size(project, checkpoint, flags):
    assert run("export", project.config, checkpoint, "whole.onnx", "--whole", *flags) == 0
    graph = onnx.load("whole.onnx")
    onnx.checker.check_model(graph)
    assert [one.domain for one in graph.opset_import] == [""] and not graph.functions
    inferencer = KMaXInferencer(project.config, checkpoint, "cpu", pad=not flags)
    for size in ((97, 65), (400, 271), (60, 41), (50, 65), (1, 1)):
        Image.open(project.data.images / "0001.png").resize(size).save("photo.png")
        assert_same("whole.onnx", inferencer, "photo.png", 1 if size == (97, 65) else 0.999)


def test_a_fixed_size_in_half_precision(project, checkpoint):
    options = "--size", *SIZE, "--precision", "fp16"
    assert run("export", project.config, checkpoint, "half.onnx", *options) == 0
    graph = onnx.load("half.onnx").graph
    assert [one.dim_value for one in graph.input[0].type.tensor_type.shape.dim] == [1, 3, *SIZE]
    assert {
        one.data_type
        for one in graph.initializer
        if len(one.dims) == 4 and one.dims[1] > 1 and one.dims[0] > 1
    } == {onnx.TensorProto.FLOAT16}
    photo = project.data.images / "0001.png"
    (expected,) = KMaXInferencer(project.config, checkpoint)(photo)["predictions"]
    found = onnx_predict.predict("half.onnx", str(photo))[1]
    assert sorted(one["name"] for one in found) == sorted(
        one["name"] for one in expected["segments"]
    )


def test_the_whole_graph_equals_predict_on_real_photographs(project, checkpoint):
    photos = sorted(real_data("data/coco/val2017").iterdir())
    export_onnx(load_model(project.config, checkpoint, "cpu"), "whole.onnx", whole=True)
    inferencer = KMaXInferencer(project.config, checkpoint, "cpu")
    assert photos
    for photo in photos:
        assert_same("whole.onnx", inferencer, photo, 0.999)


def test_queries_in_another_order_are_no_fault_unless_their_classes_stay_behind():
    class Reordered(torch.nn.Module):
        def __init__(self, classes, masks):
            super().__init__()
            self.orders = classes, masks

        def forward(self, image):
            return image[:, self.orders[0], 0], image[:, self.orders[1]]

    same, other = [0, 1, 2], [1, 2, 0]
    graph = network_graph(Reordered(same, same).eval(), (4, 5))
    assert relative_errors(Reordered(other, other), graph, [(4, 5)])[4, 5] == 0
    assert relative_errors(Reordered(same, other), graph, [(4, 5)])[4, 5] > 0.1


def test_attention_that_magnifies_rounding_is_no_fault():
    class Chaotic(torch.nn.Module):
        def forward(self, image):
            for _ in range(30):
                image = (20 * image.sin()).softmax(3) * 10 + image.cos()
            return image, image + 1

    network = Chaotic().eval()
    graph = network_graph(network, (4, 16))
    image = torch.rand(1, 3, 4, 16)
    assert relative_error(network(image + 1e-7)[0], network(image)[0]) > 0.01
    assert relative_errors(network, graph, [(4, 16)])[4, 16] < 1e-3


def test_sharp_axial_attention_is_followed_into_its_exported_form():
    class Sharp(torch.nn.Sequential):
        def forward(self, image):
            x = image.repeat(1, 3, 1, 1)[:, :8]
            for layer in self:
                x = layer(x).sin()
            return x, x + 1

    torch.manual_seed(0)
    network = Sharp(*(AxialAttention(8, 4, axis, 2) for axis in ("height", "width") * 6)).eval()
    for layer in network.requires_grad_(False):
        layer.logit_sum.norm.weight.fill_(30)
        layer.logit_sum.norm.bias.fill_(100)  # which the exported form leaves out
    image = torch.rand(1, 3, 9, 12)
    assert relative_error(network(image + 1e-7)[0], network(image)[0]) > 0.01
    graph = network_graph(copy.deepcopy(network), (9, 12))
    assert relative_errors(network, graph, [(9, 12)])[9, 12] < 1e-3


@pytest.mark.parametrize("kind", ["ResizeToFit", "mmdet.ResizeToFit", ResizeToFit])
def test_a_steps_type_may_be_a_name_or_a_class(project, kind):
    model = load_model(project.config, device="cpu")
    model.cfg.test_dataloader.dataset.pipeline[1].type = kind
    with (
        patch("mmkmax.export.onnx_export.network_graph", side_effect=StopIteration) as graph,
        pytest.raises(StopIteration),
    ):
        export_onnx(model, "model.onnx", whole=True)
    assert graph.call_args.args[1] == SIZE


def test_swin_is_exported_at_the_configs_size_alone(project):
    backbone = dict(_delete_=True, type="SwinTransformer", embed_dims=8, depths=[2, 1, 1, 1])
    options = {
        "model.backbone": dict(backbone, num_heads=[1] * 4),
        "model.head.in_channels": [8, 16, 32, 64],
        "model.head.pixel_decoder.blocks": ["KMaXBottleneckBlock"] * 4,
        "model.head.cluster_decoder.depths": [1],
    }
    swin = load_model(load_config(project.config, options), device="cpu")
    assert [*export_onnx(swin, "swin.onnx")] == [SIZE]
    apply_input_options(swin.cfg, pad=False)
    with pytest.raises(InputError, match="takes one size"):
        export_onnx(swin, "swin.onnx")

"""What the panoptic and the semantic model share."""

from unittest.mock import patch

import numpy as np
import pytest
import torch
from mmengine.dataset import pseudo_collate
from mmseg.apis import inference_model, init_model
from mmseg.models import EncoderDecoder
from mmseg.registry import MODELS
from PIL import Image

from mmkmax.apis import KMaXInferencer, load_config, load_model, optimize_for_inference
from mmkmax.deployment.network import Network, inference_copy
from mmkmax.errors import InputError
from mmkmax.inference.input_spec import InputSpec
from mmkmax.models import KMaXDeepLab, KMaXModel
from mmkmax.models.task_modules import Targets
from mmkmax.predictors import Result
from tests.support import SIZE, SMALL, calibrated, relative_error, run, small_model, stirred

RESIZING = "test_dataloader.dataset.pipeline.1"
TILES = {f"{RESIZING}.zoom": "native"}


def two_scenes(model):
    paths = [model.val.images / f"000{number}.png" for number in (0, 1)]
    parts = [np.array(Image.open(path))[..., ::-1] for path in paths]
    return parts, np.hstack(parts)


def ids(inferencer, image):
    return inferencer(image)["predictions"][0]["segment_ids"]


@pytest.mark.parametrize("kind", ["KMaXEncoderDecoder", "EncoderDecoder"])
def test_a_semantic_model_is_tiled_also_from_an_older_config(trained, kind):
    model = trained("semantic")
    parts, image = two_scenes(model)
    options = TILES | {"model.type": kind}
    tiled = KMaXInferencer(load_config(model.config, options), model.checkpoint)
    (whole,) = tiled(image, return_datasamples=True)["predictions"]
    alone = KMaXInferencer(model.config, model.checkpoint)(parts, True)["predictions"]
    labels, first, last = (one.pred_sem_seg.data[0] for one in (whole, *alone))
    assert torch.equal(labels[:, :70], first[:, :70])  # the first tile's core
    assert torch.equal(labels[:, -70:], last[:, -70:])


def test_mmsegmentations_own_functions_give_what_its_own_segmentor_does(trained):
    config, checkpoint, val = trained("semantic")
    ours, stock = (
        inference_model(
            init_model(load_config(config, {"model.type": kind}), str(checkpoint), "cpu"),
            str(val.images / "0000.png"),
        )
        for kind in ("KMaXEncoderDecoder", "EncoderDecoder")
    )
    assert set(ours.keys()) == set(stock.keys())
    torch.testing.assert_close(ours.seg_logits.data, stock.seg_logits.data)


def test_a_users_own_segmentor_keeps_its_methods():
    @MODELS.register_module(force=True)
    class Halving(EncoderDecoder):
        def extract_feat(self, inputs):
            return super().extract_feat(inputs / 2)

    model = stirred(load_model(load_config(f"{SMALL}_semantic", {"model.type": "Halving"})))
    plain, inputs = load_model(f"{SMALL}_semantic"), torch.randn(1, 3, *SIZE)
    plain.load_state_dict(model.state_dict())
    assert isinstance(model, KMaXModel) and isinstance(model, Halving)
    assert relative_error(optimize_for_inference(model)(inputs)[1], plain(inputs / 2)[1]) < 1e-4


@pytest.mark.parametrize("packer", ["PackPanopticInputs", "PackDetInputs"])
def test_tiles_are_normalised_once_by_a_stock_preprocessor_too(trained, packer):
    model = trained("kmeans")
    stock = dict(type="DetDataPreprocessor", mean=[127.5] * 3, std=[127.5] * 3, bgr_to_rgb=True)
    options = {"model.data_preprocessor": stock, "test_dataloader.dataset.pipeline.3.type": packer}
    ours, theirs = (
        KMaXInferencer(load_config(model.config, TILES | own), model.checkpoint)
        for own in ({}, options)
    )
    image = two_scenes(model)[1][:50]  # so the tiles are padded too
    np.testing.assert_array_equal(ids(theirs, image), ids(ours, image))

    batch = pseudo_collate([InputSpec.of(theirs.cfg).pipeline(image)])
    with pytest.raises(InputError, match="use `test_step`"):
        theirs.model(**theirs.model.data_preprocessor(batch), mode="predict")
    (sample,) = ours.model(**ours.model.data_preprocessor(batch), mode="predict")
    np.testing.assert_array_equal(ours.segments_of(sample).ids, ids(ours, image))


@pytest.mark.parametrize("head", ["kmeans", "semantic"])
def test_clusters_are_drawn_on_tiles(trained, head):
    config, checkpoint, _ = model = trained(head)
    parts, image = two_scenes(model)
    for name, pixels in dict(part=parts[0], whole=image).items():
        Image.fromarray(pixels[..., ::-1]).save(f"{name}.png")
    flags = "--out-dir", "out", "--show-clusters", "--cfg-options", f"{RESIZING}.zoom=native"
    drawn = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "mmkmax.inference.file_predictor.draw_clusters",
            lambda image, maps, _: drawn.append(maps) or image,
        )
        for name in ("part.png", "whole.png"):
            assert run("predict", config, checkpoint, name, *flags) == 0
    part, whole = drawn
    assert list(whole) == ["layer 1", "layer 2", "final masks"]
    for name, clusters in whole.items():
        assert clusters.shape == image.shape[:2] and (clusters[:, :70] == part[name][:, :70]).all()
    assert len(np.unique(whole["final masks"])) > 2


@pytest.mark.parametrize("config", [SMALL, f"{SMALL}_semantic"])
def test_a_neck_is_part_of_the_network_wherever_that_runs(config):
    widths = [32, 64, 128, 256]
    neck = dict(type="mmdet.ChannelMapper", in_channels=widths, out_channels=24, kernel_size=1)
    head = "decode_head" if "semantic" in config else "head"
    options = {"model.neck": neck, f"model.{head}.in_channels": [24] * 4}
    model = calibrated(stirred(load_model(load_config(config, options), device="cpu")))
    inputs = torch.randn(1, 3, *SIZE)
    expected = model.head.predict(model.neck(model.backbone(inputs)))[1]
    for network in (model, optimize_for_inference(model), Network(inference_copy(model))):
        assert relative_error(network(inputs)[1], expected) < 1e-4


def test_a_semantic_model_goes_unpadded(trained):
    config, checkpoint, _ = model = trained("semantic")
    wide, image = load_config(config, {"size": (65, 193)}), two_scenes(model)[0][0]
    unpadded = KMaXInferencer(wide, checkpoint, pad=False)
    assert unpadded(image, True)["predictions"][0].pad_shape == SIZE
    np.testing.assert_array_equal(
        ids(unpadded, image), ids(KMaXInferencer(config, checkpoint), image)
    )


@pytest.mark.parametrize(("side", "stride"), [(224, 14), (518, 14), (224, 3.5), (224, 7), (90, 6)])
def test_with_any_stride_each_cell_gets_the_label_of_its_own_patch(side, stride):
    count = round(side / stride)
    patches = (torch.arange(side) + 0.5).div(stride).long()
    ids = 1 + (patches[:, None] * count + patches)[None]
    found = Targets(ids, torch.zeros(1, ids.max() + 1, dtype=torch.long)).subsample((count, count))
    assert found.ids.flatten().tolist() == list(range(1, count * count + 1))


@pytest.mark.parametrize("head", ["kmeans", "semantic"])
@pytest.mark.parametrize("options", [{}, TILES, {f"{RESIZING}.tta": dict(scales=[1.0])}])
def test_a_result_is_what_the_data_sample_holds_and_never_passes_through_one(
    trained, head, options
):
    model = trained(head)
    inferencer = KMaXInferencer(load_config(model.config, options), model.checkpoint, "cpu")
    batch = pseudo_collate([inferencer.pipeline(two_scenes(model)[1])])
    with patch.object(type(inferencer.model), "fields_of", side_effect=AssertionError):
        (result,) = inferencer.predict_results(batch)
    assert len(result.ids) > 1
    np.testing.assert_equal(result, Result.of(inferencer.forward(batch)[0]))


def test_tiled_results_go_through_a_subclasss_own_predict():
    class Counting(KMaXDeepLab):
        calls = 0

        def predict(self, *args, **kwargs):
            self.calls += 1
            return super().predict(*args, **kwargs)

    model = small_model().eval()
    model.__class__ = Counting
    item = InputSpec.of(load_config(SMALL, dict(size=(33, 33), zoom=2))).pipeline(
        np.zeros((40, 40, 3), np.uint8)
    )
    with torch.no_grad():
        (result,) = model.predict_results(pseudo_collate([item]))
    assert model.calls == 1 and result.values.shape == (40, 40)

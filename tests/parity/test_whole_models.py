import copy
from functools import partial

import numpy as np
import pytest
import torch
from mmdet.structures import DetDataSample

from mmkmax.structures import Segments
from mmkmax.weights.release import convert_state, converted_key
from tests.parity import case, normalized, reference_losses, release_state, stored_json
from tests.support import build_model

CONFIGS = {
    "coco_r50": "kmax-deeplab_r50_16xb4-150k_coco-1281x1281",
    "coco_convnext-t": "kmax-deeplab_convnext-t_16xb4-150k_coco-1281x1281",
    "cityscapes_r50": "kmax-deeplab_r50_16xb2-60k_cityscapes-1025x2049_release",
    "cityscapes_convnext-t": "kmax-deeplab_convnext-t_16xb2-60k_cityscapes-1025x2049",
}


@pytest.fixture(scope="module", params=CONFIGS)
def converted(request, device):
    arrays = case(request.param)
    sample_k = int(arrays["train_sample_k"])
    options = {
        "model.head.cluster_decoder.layer.drop_path": 0.0,
        "model.head.criterion.loss_instance.num_samples": sample_k,
    }
    if "coco" in request.param:
        options["model.head.auxiliary_head.dropout"] = 0.0
        options["model.head.criterion.loss_semantic.num_samples"] = sample_k
    if "convnext" in request.param:
        options["model.backbone.drop_path_rate"] = 0.0
    model = build_model(CONFIGS[request.param], options)
    state = convert_state(release_state(request.param), model, request.param)
    return model.to(device), state, arrays, request.param


def assert_outputs_match(model, arrays):
    with torch.no_grad():
        outputs = model(normalized(arrays["image"]).to(model.is_thing.device), mode="tensor")
    for output, name in zip(outputs, ("class_logits", "mask_logits"), strict=True):
        expected = torch.from_numpy(arrays[name])
        assert output.shape == expected.shape
        assert (output.cpu() - expected).norm() / expected.norm() <= 5e-3


def test_outputs(converted):
    model, state, arrays, _ = converted
    model.load_state_dict(state)
    assert_outputs_match(model.eval(), arrays)


# (layer, image, row, column, query): where the release chose the second of two near equals.
NEAR_TIES = {"cityscapes_r50": [(4, 0, 3, 11, 97), (4, 1, 8, 7, 101)]}


def in_float64(model, near_ties):
    """A copy whose results do not depend on how threads split its sums; see README.md here."""
    model = copy.deepcopy(model).double()
    layers = model.head.cluster_decoder.layers
    for layer in layers:  # cluster sums are always float32
        layer.kmeans_norm.register_forward_pre_hook(lambda _, inputs: inputs[0].double())
    for layer, *tie in near_ties:
        layers[layer].predictor.register_forward_hook(partial(tip, *tie))
    return model


def tip(image, row, column, query, module, inputs, prediction):
    logits = prediction.mask_logits.detach()[image, :, row, column]
    gap = logits.max() - logits[query]
    assert 0 < gap < 5e-3
    nudge = torch.zeros_like(prediction.mask_logits)
    nudge[image, query, row, column] = 1.01 * gap
    return prediction._replace(mask_logits=prediction.mask_logits + nudge)


def test_losses_and_gradient_norms(converted, device):
    model, state, arrays, name = converted
    model.load_state_dict(state)
    images = normalized(arrays["train_images"]).to(device)
    if "r50" in name:
        model, images = in_float64(model, NEAR_TIES.get(name, ())), images.double()
    samples = [
        DetDataSample(gt_segments=Segments(ids.astype(np.int16), labels, labels < 0).pack())
        for ids, labels in zip(arrays["train_segments"], arrays["train_labels"])
    ]
    losses = model.train()(images, [one.to(device) for one in samples], mode="loss")
    expected = reference_losses(arrays["train_losses"])
    assert {key: loss.item() for key, loss in losses.items()} == pytest.approx(expected, rel=1e-3)

    sum(losses.values()).backward()
    expected = {converted_key(k): v for k, v in stored_json(arrays["train_grad_norms"]).items()}
    norms = {key: model.get_parameter(key).grad.norm().item() for key in expected}
    assert norms == pytest.approx(expected, rel=1e-2)

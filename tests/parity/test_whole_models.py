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
def converted(request):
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
    return model, convert_state(release_state(request.param), model, request.param), arrays


def assert_outputs_match(model, arrays):
    with torch.no_grad():
        outputs = model(normalized(arrays["image"]), mode="tensor")
    for output, name in zip(outputs, ("class_logits", "mask_logits"), strict=True):
        expected = torch.from_numpy(arrays[name])
        assert output.shape == expected.shape
        assert (output - expected).norm() / expected.norm() <= 5e-3


def test_outputs(converted):
    model, state, arrays = converted
    model.load_state_dict(state)
    assert_outputs_match(model.eval(), arrays)


@pytest.fixture
def two_threads():
    """The order of batch norm's sums can tip a near tie between queries; see README.md here."""
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


def test_losses_and_gradient_norms(converted, two_threads):
    model, state, arrays = converted
    model.load_state_dict(state)
    samples = [
        DetDataSample(gt_segments=Segments(ids.astype(np.int16), labels, labels < 0).pack())
        for ids, labels in zip(arrays["train_segments"], arrays["train_labels"])
    ]
    losses = model.train()(normalized(arrays["train_images"]), samples, mode="loss")
    expected = reference_losses(arrays["train_losses"])
    assert {key: loss.item() for key, loss in losses.items()} == pytest.approx(expected, rel=1e-3)

    sum(losses.values()).backward()
    expected = {converted_key(k): v for k, v in stored_json(arrays["train_grad_norms"]).items()}
    norms = {key: model.get_parameter(key).grad.norm().item() for key in expected}
    assert norms == pytest.approx(expected, rel=1e-2)

import numpy as np
import pytest
import torch

from mmkmax.configuration.loading import load_config
from mmkmax.models.building import build
from mmkmax.models.layers import Prediction
from mmkmax.models.task_modules import Geometry, MaskWiseMerger, Targets
from mmkmax.structures import Segments
from tests.parity import case, reference_losses
from tests.support import R50


def test_matching_losses_and_gradients(device):
    arrays = case("losses")
    cfg = load_config(R50).model.head.criterion
    cfg.loss_instance.num_samples = cfg.loss_semantic.num_samples = int(arrays["sample_k"])
    criterion = build(cfg).to(device)
    inputs = {
        name: torch.tensor(arrays[name]).to(device).requires_grad_()
        for name in arrays
        if f"grad_{name}" in arrays
    }
    final, *layers = (
        Prediction(*(inputs[f"{stage}_{field}"] for field in Prediction._fields))
        for stage in ("final", "layer0", "layer1")
    )
    labels = np.pad(arrays["labels"], ((0, 0), (1, 0)), constant_values=-1)
    targets = Targets(*(torch.from_numpy(one).to(device) for one in (arrays["segments"], labels)))

    matched = criterion.matcher(final, targets).segment_of_query.cpu()
    assert (
        matched.gather(1, torch.from_numpy(arrays["matched_query"])).tolist()
        == [[*range(1, 8)]] * 2
    )

    losses = criterion(final, layers, inputs["semantic_logits"], targets)
    expected = reference_losses(arrays["losses"])
    assert {key: loss.item() for key, loss in losses.items()} == pytest.approx(expected, rel=1e-5)

    sum(losses.values()).backward()
    for name, tensor in inputs.items():
        gradient = torch.from_numpy(arrays[f"grad_{name}"])
        assert (tensor.grad.cpu() - gradient).norm() / gradient.norm() < 1e-4, name


@pytest.mark.parametrize("index", range(6))
def test_merging(index, device):
    arrays = {name: values[index] for name, values in case("merging").items()}
    results = MaskWiseMerger()(
        torch.from_numpy(arrays["class_logits"]).to(device),
        torch.from_numpy(arrays["mask_logits"]).to(device),
        torch.arange(9, device=device) < 5,
        Geometry(*[(65, 97)] * 3),
        semantic_on=True,
    )
    np.testing.assert_array_equal(results["pred_sem_seg"].sem_seg[0].cpu(), arrays["semantic"])
    segments = Segments.from_values(results["pred_panoptic_seg"].sem_seg[0].cpu().numpy(), 9)
    np.testing.assert_array_equal(
        segments.semantic(-1), arrays["segment_labels"][arrays["segments"]]
    )
    pairs = set(zip(segments.ids.ravel(), arrays["segments"].ravel()))
    assert len(pairs) == len(np.unique(segments.ids)) == len(np.unique(arrays["segments"]))

from contextlib import nullcontext

import numpy as np
import pytest
import torch
from mmdet.structures import DetDataSample
from mmdet.structures.mask import BitmapMasks
from mmengine.structures import InstanceData, PixelData
from torch.utils._python_dispatch import TorchDispatchMode

from mmkmax.errors import InputError
from mmkmax.models.task_modules import Geometry, MaskWiseMerger
from mmkmax.models.tuning.activations import recomputing_activations
from tests.support import (
    SIZE,
    named_classes,
    relative_error,
    segments,
    small_model,
    striped_samples,
)


def total_loss(model, inputs, samples):
    torch.manual_seed(0)
    return model.parse_losses(model(inputs, samples, mode="loss"))[0]


@pytest.mark.parametrize("size", [(1, 1), (3, 70), (64, 64), (50, 77)])
def test_any_size_trains_and_predicts_in_a_batch_of_one(size):
    model, inputs = small_model(), torch.randn(1, 3, *size)
    sample = DetDataSample(gt_segments=segments(np.ones(size), [1]).pack())
    total_loss(model.train(), inputs, [sample]).backward()
    assert all(parameter.grad.isfinite().all() for parameter in model.parameters())
    class_logits, mask_logits = model.eval()(inputs, mode="tensor")
    assert class_logits.shape == (1, 32, 5)
    assert mask_logits.shape == (1, 32, -(-size[0] // 4), -(-size[1] // 4))
    assert model(inputs, [sample], mode="predict")[0].pred_panoptic_seg.shape == size


@pytest.mark.parametrize(
    "labels",
    [segments(np.zeros(SIZE), []), segments(np.ones(SIZE), [1], [True])],
    ids=["no segments", "only crowd"],
)
def test_images_without_labels_give_no_pixel_loss(labels):
    model = small_model().train()
    losses = model(torch.randn(2, 3, *SIZE), [DetDataSample(gt_segments=labels.pack())] * 2, "loss")
    assert all((loss > 0) if "cls" in key else (loss == 0) for key, loss in losses.items())
    sum(losses.values()).backward()
    assert all(parameter.grad.isfinite().all() for parameter in model.parameters())


def test_mmdetection_samples_give_the_same_loss_as_ours():
    model, inputs = small_model().train(), torch.randn(2, 3, *SIZE)
    ids = np.tile(np.arange(SIZE[1]) // 17, (SIZE[0], 1))
    own = segments(ids, [0, 1, 1, 2, 3], [0, 0, 0, 0, 1])
    stock = DetDataSample(
        gt_instances=InstanceData(
            masks=BitmapMasks(np.stack([ids == 2, ids == 3]), *SIZE), labels=torch.tensor([1, 1])
        ),
        gt_sem_seg=PixelData(sem_seg=torch.from_numpy(own.semantic(255)[None])),
    )
    expected = total_loss(model, inputs, [DetDataSample(gt_segments=own.pack())] * 2)
    assert total_loss(model, inputs, [stock] * 2).item() == pytest.approx(expected.item(), rel=1e-6)


def test_more_than_255_classes():
    classes = named_classes(*map(str, range(300)))
    model = small_model({"model.classes": classes}).train()
    total_loss(model, torch.randn(2, 3, *SIZE), striped_samples(2, labels=(255, 299))).backward()
    gradient = model.head.auxiliary_head.classifier.bias.grad
    assert torch.nonzero(gradient < 0).flatten().tolist() == [255, 299]


def test_checkpointing_changes_neither_gradients_nor_statistics():
    inputs, states = torch.randn(2, 3, *SIZE), []
    for with_cp in (False, True):
        options = {"model.with_cp": with_cp, "model.head.cluster_decoder.layer.drop_path": 0.2}
        model, saved = small_model(options).train(), []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda x, s=saved: s.append(x.numel()) or x, lambda x: x
        ):
            loss = total_loss(model, inputs, striped_samples(2))
        loss.backward()
        states.append((sum(saved), [p.grad for p in model.parameters()], list(model.buffers())))
    assert states[1][0] < states[0][0] / 2
    torch.testing.assert_close(states[1][1:], states[0][1:])


def test_recomputed_activations_give_the_gradients_of_kept_ones(monkeypatch):
    inputs, gradients = torch.randn(2, 3, *SIZE), []
    for context in (recomputing_activations, nullcontext):
        monkeypatch.setattr("mmkmax.models.heads.kmax_head.recomputing_activations", context)
        model = small_model().train()
        total_loss(model, inputs, striped_samples(2)).backward()
        gradients.append(torch.cat([p.grad.flatten() for p in model.parameters()]))
    assert relative_error(*gradients) < 1e-5


def test_mixed_precision_keeps_the_losses_in_float32():
    model, inputs = small_model().train(), torch.randn(2, 3, *SIZE)
    expected = total_loss(model, inputs, striped_samples(2)).item()
    with torch.autocast("cpu"):
        losses = model(inputs, striped_samples(2), mode="loss")
    assert {loss.dtype for loss in losses.values()} == {torch.float32}
    assert sum(losses.values()).item() == pytest.approx(expected, rel=0.05)


def test_drop_query_gives_each_image_its_own_subset_in_training_only():
    decoder = small_model({"model.head.cluster_decoder.num_train_queries": 8}).head.cluster_decoder
    decoder.centers.data = torch.arange(32.0)[:, None].repeat(1, 64)
    first, second = (set(row) for row in decoder.train().initial_centers(2)[:, 0, :, 0].tolist())
    assert len(first) == len(second) == 8 and first != second
    assert decoder.eval().initial_centers(1)[0, 0, :, 0].tolist() == [*range(32)]


def test_wrong_widths_are_named():
    with pytest.raises(InputError, match=r"widths \[32, 64, 128, 256\]"):
        small_model({"model.head.in_channels": [8, 8, 8, 8]})(torch.randn(2, 3, *SIZE))


class _HostReads(TorchDispatchMode):
    """Counts the operations that would make the host wait for a GPU."""

    count = 0

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        name = op.__name__
        masks = name.startswith("index.") and any(
            i is not None and i.dtype == torch.bool for i in args[1]
        )
        self.count += masks or name.startswith(
            ("_local_scalar", "nonzero", "_unique", "masked_select")
        )
        return op(*args, **(kwargs or {}))


def test_host_reads_do_not_grow_with_segments_or_queries():
    model, counts = small_model().train(), []
    for count in (2, 20):
        class_logits = 20 * torch.eye(5)[torch.ones(count, dtype=torch.long)]
        mask_logits = 20 * torch.eye(count)[:, None]
        with _HostReads() as reads:
            model(torch.randn(2, 3, *SIZE), striped_samples(2, labels=[1] * count), mode="loss")
            geometry = Geometry(*[(1, count)] * 3)
            result = MaskWiseMerger()(
                class_logits, mask_logits, model.is_thing, geometry, True, True, True
            )
        assert len(result["pred_segments_info"]) == count
        counts.append(reads.count)
    assert counts[0] == counts[1]


def test_the_papers_head_without_queries_is_refused():
    with pytest.raises(InputError, match="`num_queries` cannot be None"):
        small_model({"model.head.cluster_decoder.num_queries": None})

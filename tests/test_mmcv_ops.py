"""MMCV's own functions, over our stand-ins, against what MMCV documents."""

import numpy as np
import pytest
import torch
from mmcv import ops
from mmdet.models import FocalLoss
from mmengine.utils.dl_utils import mmcv_full_available
from mmseg.models.losses import FocalLoss as SegFocalLoss
from torch import nn

from mmkmax.compat import plain_ops
from mmkmax.compat.mmcv_ops import require_ops
from mmkmax.errors import InputError

stand_in_only = pytest.mark.skipif(mmcv_full_available(), reason="the compiled mmcv is installed")
# The second meets the first with an IoU of 1/3, or of 1/2 if both edges are pixels.
BOXES = torch.tensor([[0.0, 0, 2, 2], [1, 0, 3, 2], [9, 9, 12, 12]])
SCORES = torch.tensor([0.6, 0.9, 0.3])


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({}, [1, 0, 2]),
        (dict(offset=1), [1, 2]),
        (dict(score_threshold=0.5), [1, 0]),
        (dict(max_num=1), [1]),
    ],
)
def test_nms(options, kept):
    found, indices = ops.nms(BOXES, SCORES, 0.4, **options)
    assert indices.tolist() == kept
    assert torch.equal(found, torch.cat([BOXES, SCORES[:, None]], 1)[kept])
    assert np.array_equal(ops.nms(BOXES.numpy(), SCORES.numpy(), 0.4, **options)[1], kept)


@pytest.mark.parametrize("split", [1, 100])
@pytest.mark.parametrize(("agnostic", "kept"), [(False, [1, 0, 2]), (True, [1, 2])])
def test_batched_nms(split, agnostic, kept):
    settings = dict(type="nms", iou_threshold=0.3, split_thr=split)
    labels = torch.tensor([0, 1, 1]) * (not agnostic or split > 1)  # a split goes by label
    assert ops.batched_nms(BOXES, SCORES, labels, settings, agnostic)[1].tolist() == kept


def test_empty_input():
    assert ops.nms(BOXES[:0], SCORES[:0], 0.5)[0].shape == (0, 5)
    maps = torch.ones(1, 2, 4, 4, requires_grad=True)
    pooled = ops.RoIAlign((3, 2))(maps, torch.zeros(0, 5))
    pooled.sum().backward()
    assert pooled.shape == (0, 2, 3, 2) and not maps.grad.any()


@pytest.mark.parametrize("aligned", [True, False])
def test_roi_align_reads_a_ramp_at_its_bins_centres(aligned):
    ramp = torch.arange(8.0) + 10 * torch.arange(8.0)[:, None]
    maps, rois = torch.stack([-ramp, ramp])[:, None], torch.tensor([[1.0, 2, 4, 10, 8]])
    pooled = ops.RoIAlign((1, 2), spatial_scale=0.5, aligned=aligned)(maps, rois)
    shift = 0.5 * aligned  # the centre of the first pixel
    assert pooled.flatten().tolist() == [x - shift + 10 * (3 - shift) for x in (2, 4)]


@pytest.mark.parametrize("aligned", [True, False])
def test_roi_align_gradient(aligned):
    maps = torch.rand(2, 1, 4, 5, dtype=torch.float64, requires_grad=True)
    rois = torch.tensor([[1, 0.3, 1, 7, 5.5], [0, 2, 2, 4, 4]], dtype=torch.float64)
    assert torch.autograd.gradcheck(
        lambda x: ops.RoIAlign((2, 3), 0.5, 2, "avg", aligned)(x, rois), maps
    )


def with_settings(**settings):
    model = nn.Identity()
    vars(model).update(settings)
    return model


@stand_in_only
@pytest.mark.parametrize(
    ("model", "name"),
    [
        (nn.Sequential(ops.DeformConv2dPack(2, 2, 3)), "deform_conv"),
        (ops.RoIAlign(2, pool_mode="max"), "max pooling"),
        (with_settings(test_cfg=dict(rcnn=dict(nms=dict(type="soft_nms")))), "soft_nms"),
    ],
)
def test_other_ops_are_refused_by_name(model, name):
    with pytest.raises(InputError, match=name):
        require_ops(model, training=True)


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """Upstream's layers then take the branch that calls the compiled operators."""

    def pretend():
        monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
        monkeypatch.setattr(torch.Tensor, "is_cuda", True)
        monkeypatch.setattr("mmcv.ops.multi_scale_deform_attn.IS_CUDA_AVAILABLE", True)
        plain_ops.install()

    return pretend


@stand_in_only
@pytest.mark.parametrize("kind", [FocalLoss, SegFocalLoss])
def test_the_focal_loss_gives_a_gpu_the_cpus_numbers(kind, as_on_a_gpu):
    logits, labels = torch.randn(9, 3, requires_grad=True), torch.arange(9) % 4

    def value_and_gradient(kind):
        value = kind(gamma=1.5, alpha=0.3)(logits, labels)
        return value, *torch.autograd.grad(value, logits)

    expected = value_and_gradient(FocalLoss)
    as_on_a_gpu()
    torch.testing.assert_close(value_and_gradient(kind), expected)


@stand_in_only
def test_deformable_attention_runs_on_a_gpu_and_is_called_slow(as_on_a_gpu):
    layer, tokens = ops.MultiScaleDeformableAttention(8, 2, 1).eval(), torch.randn(6, 1, 8)
    maps = dict(spatial_shapes=torch.tensor([[2, 3]]), level_start_index=torch.tensor([0]))
    maps["reference_points"] = torch.rand(1, 6, 1, 2)
    expected = layer(tokens, **maps)
    as_on_a_gpu()
    require_ops(layer, training=True)
    assert torch.equal(layer(tokens, **maps), expected)
    assert plain_ops.is_slowed(layer, "cuda") and not plain_ops.is_slowed(layer, "cpu")
    assert plain_ops.is_slowed(FocalLoss(), "cuda", True)
    assert not plain_ops.is_slowed(FocalLoss(), "cuda")  # which prediction never calls

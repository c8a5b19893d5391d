import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from mmkmax.datasets.transforms import ResizeToFit
from mmkmax.models.task_modules import Geometry, MaskWiseMerger
from mmkmax.models.task_modules.class_scores import last_as_classes
from mmkmax.structures import Segments

onnx, onnxruntime = map(pytest.importorskip, ("onnx", "onnxruntime"))
whole_graph = pytest.importorskip("mmkmax.export.whole_graph")
IS_THING = torch.tensor([False, True, False, True])


def run_script(script, constants, **inputs):
    like = SimpleNamespace(ir_version=10, opset_import=[onnx.helper.make_opsetid("", 18)])
    model = whole_graph._bound(script, "", constants, like)
    return onnxruntime.InferenceSession(model.SerializeToString()).run(None, inputs)


@pytest.mark.parametrize("pad", [True, False])
@pytest.mark.parametrize("shape", [(427, 640), (65, 40), (31, 50), (1, 1), (3, 900)])
def test_resizing_equals_the_pipelines_to_within_rounding(shape, pad):
    image = np.random.default_rng(0).integers(256, size=(*shape, 3), dtype=np.uint8)
    expected = ResizeToFit((65, 129), pad=pad)(dict(img=image))
    constants = dict(size=(65, 129), most_scale=np.inf, least_padded=(65, 129) if pad else (1, 1))
    constants |= dict(mean=np.zeros((3, 1, 1)), std=np.ones((3, 1, 1)))
    batch, geometry = run_script(whole_graph.fitted, constants, image=image)
    assert geometry.tolist() == [[*expected["pad_shape"]], [*expected["img_shape"]], [*shape]]
    height, width = expected["img_shape"]
    errors = abs(batch[0, :, :height, :width].transpose(1, 2, 0) - expected["img"])
    assert errors.max() <= 1 and errors.mean() < 0.01
    assert not batch[0, :, height:].any() and not batch[0, :, :, width:].any()


@given(
    st.integers(0, 10**6),
    st.sampled_from([(21, 30), (250, 300)]),
    st.sampled_from([0.05, 0.3, 0.7]),
    st.sampled_from([0, 0.8]),
    st.sampled_from([0.5, 1.0]),
)
def test_merging_equals_the_mergers(seed, original, threshold, overlap, confidence):
    torch.manual_seed(seed)
    class_logits, mask_logits = 4 * torch.randn(1, 10, 5), 4 * torch.randn(1, 10, 4, 5)
    geometry = Geometry((13, 17), (11, 17), original)
    merger = MaskWiseMerger(confidence, confidence, threshold, overlap, 2, 0.5, 5, 12)
    results = merger(class_logits[0], mask_logits[0], IS_THING, geometry)
    ids, labels, scores, areas = run_script(
        whole_graph.panoptic,
        dataclasses.asdict(merger) | dict(is_thing=IS_THING.tolist()),
        class_logits=class_logits.numpy(),
        mask_logits=mask_logits.numpy(),
        geometry=np.array(geometry),
    )
    expected = Segments.from_values(results["pred_panoptic_seg"].sem_seg[0].numpy(), 4)
    assert labels.tolist() == expected.labels.tolist() and (ids != expected.ids).sum() <= 1
    assert areas.tolist() == np.bincount(ids.ravel(), minlength=len(labels) + 1)[1:].tolist()
    np.testing.assert_allclose(scores, results["pred_segments_info"].scores, atol=1e-5)


@pytest.mark.parametrize(("rule", "own"), [("sum", False), ("top_query", False), ("sum", True)])
def test_merging_by_pixel_equals_the_mergers(rule, own):
    torch.manual_seed(0)
    classes, masks = 4 * torch.randn(10, 5), 4 * torch.randn(10, 4, 5)
    geometry = Geometry((13, 17), (11, 17), (250, 300))
    logits = last_as_classes(masks, 4) if own else (classes, masks)
    results = MaskWiseMerger(semantic_rule=rule)(*logits, torch.zeros(4, dtype=bool), geometry)
    ids, labels, scores, areas = run_script(
        whole_graph.by_pixel,
        dict(class_queries=own, top_query=rule == "top_query"),
        class_logits=classes[None].numpy(),
        mask_logits=masks[None].numpy(),
        geometry=np.array(geometry),
    )
    assert (labels[ids - 1] != results["pred_panoptic_seg"].sem_seg[0].numpy()).sum() <= 1
    assert ids.min() == 1 and areas.tolist() == np.bincount(ids.ravel())[1:].tolist()
    np.testing.assert_allclose(scores, results["pred_segments_info"].scores, atol=1e-4)

"""The optimised copy leaves out work on the padding, and gives the same results."""

import pytest
import torch
from mmdet.structures import DetDataSample

from mmkmax.apis import optimize_for_inference
from mmkmax.deployment.fusion import FusedConv
from mmkmax.models.layers.blocks import KMaXAxialBlock
from mmkmax.models.task_modules import MaskWiseMerger
from mmkmax.models.task_modules.mask_tiles import probability_tiles
from mmkmax.models.tuning.shapes import fixed_shapes
from tests.support import relative_error, small_model

NARROW_R50 = {
    "model.backbone": dict(depth=50, stem_channels=8, base_channels=8),
    "model.head.cluster_decoder.initial_mask_scale": 5.0,
    "model.with_cp": True,
}


@pytest.fixture(scope="module")
def model():
    model = small_model(NARROW_R50)
    for norm in model.modules():
        norm.momentum = 1.0
    with torch.no_grad():
        model.train()(padded((97, 129), [(97, 129), (50, 129)])[0])
    return model.eval()


@pytest.fixture(scope="module")
def tuned(model):
    return optimize_for_inference(model)


def padded(size, shapes):
    torch.manual_seed(0)
    inputs = torch.zeros(len(shapes), 3, *size)
    for image, (height, width) in zip(inputs, shapes):
        image[:, :height, :width].normal_()
    metas = [dict(img_shape=shape, ori_shape=(23, 31)) for shape in shapes]
    return inputs, [DetDataSample(metainfo=meta) for meta in metas]


def merged(model, inputs, samples):
    """Give the sizes that the masks cover, and the classes and probabilities that merging sees."""
    sizes, seen = set(), []

    def record(_, classes, masks, is_thing, geometry, **wanted):
        sizes.add(geometry.padded)
        seen.extend([classes, torch.cat([tile for _, tile in probability_tiles(masks, geometry)])])
        return {}

    with pytest.MonkeyPatch.context() as patch, torch.no_grad():
        patch.setattr(MaskWiseMerger, "__call__", record)
        model(inputs, samples, mode="predict")
    return sizes, seen


def convolved_pixels(model, inputs):
    counts, forward = [], FusedConv.forward

    def counting(conv, x, *residual):
        counts.append(x[:, 0].numel())
        return forward(conv, x, *residual)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(FusedConv, "forward", counting)
        model.extract_feat(inputs)
    return sum(counts)


@pytest.mark.parametrize(
    ("size", "shapes", "covered"),
    [
        ((33, 641), [(33, 70)], (33, 89)),  # every stage has columns to spare
        ((449, 33), [(69, 33), (42, 20)], (81, 33)),
        ((97, 97), [(97, 30), (30, 97)], (97, 97)),
        ((97, 97), [(1, 77)], (17, 89)),
        ((97, 97), [(78, 96)], (97, 97)),
        ((256, 40), [(50, 40)], (256, 40)),  # no pixels of its maps line up with the input's
    ],
)
@torch.no_grad()
def test_skipping_the_padding_keeps_the_results(model, tuned, size, shapes, covered):
    inputs, samples = padded(size, shapes)
    for found, expected in zip(tuned.extract_feat(inputs), model.extract_feat(inputs)):
        assert relative_error(found, expected) < 1e-4
    with fixed_shapes():  # nothing is skipped; folding alone can move a pixel to another cluster
        whole = tuned(inputs, mode="tensor")
    torch.testing.assert_close(tuned(inputs, mode="tensor"), whole)

    sizes, seen = merged(tuned, inputs, samples)
    uncropped = tuned.replaced(runtime=tuned.logits)
    assert sizes == {covered}
    for found, expected in zip(seen, merged(uncropped, inputs, samples)[1], strict=True):
        torch.testing.assert_close(found, expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("turn", [torch.clone, lambda x: x.mT])
def test_the_backbone_skips_equal_lines_unless_a_hook_would_see_it(tuned, turn):
    inputs = turn(padded((33, 641), [(33, 70)])[0])
    full = convolved_pixels(tuned, torch.randn_like(inputs))
    skipping = convolved_pixels(tuned, inputs)
    with tuned.backbone.layer1[1].conv2.register_forward_hook(lambda *_: None):
        assert 2 * skipping < convolved_pixels(tuned, inputs) < full


def test_the_masks_stay_whole_for_whatever_could_read_the_padding(tuned):
    head, batch = tuned.head, padded((65, 33), [(9, 33)])
    predictor, stage = head.cluster_decoder.predictor, head.pixel_decoder.stages[-1]
    axial = KMaXAxialBlock(stage.out_channels, stage.out_channels // 4).eval()
    subclassed = tuned.merger, head, head.pixel_decoder, predictor
    changes = [
        *((part, "__class__", type("Own", (type(part),), {})) for part in subclassed),
        (head, "_forward_hooks", {0: lambda *_: None}),
        (predictor, "_forward_pre_hooks", {0: lambda *_: None}),
        (predictor, "training", True),
        (stage, "blocks", torch.nn.Sequential(*stage.blocks, axial).eval()),
    ]
    assert merged(tuned, *batch)[0] == {(25, 33)}
    assert merged(tuned.replaced(merge=tuned.merge), *batch)[0] == {(65, 33)}
    for part, name, value in changes:
        former = getattr(part, name)
        setattr(part, name, value)
        sizes = merged(tuned, *batch)[0]
        setattr(part, name, former)
        assert sizes == {(65, 33)}, (type(part), name)

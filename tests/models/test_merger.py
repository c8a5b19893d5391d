from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from mmdet.structures import DetDataSample
from mmdet.structures.mask import mask2bbox

from mmkmax.errors import InputError
from mmkmax.evaluation import KMaXMetric
from mmkmax.measuring.cost import peak_memory
from mmkmax.models.layers.maps import resize
from mmkmax.models.task_modules import Geometry, MaskWiseMerger
from mmkmax.models.task_modules.joined_results import best_things
from mmkmax.models.task_modules.mask_claims import MaskClaims
from mmkmax.models.task_modules.mask_tiles import (
    probability_tiles,
    sparse_probability_tiles,
    top_queries,
)
from mmkmax.structures import Segments, resolve_classes
from tests.forks import results_of

IS_THING = torch.tensor([False, True, False, True])
sizes = st.tuples(st.integers(1, 150), st.integers(1, 150))


def plain_masks(logits, geometry):
    height, width = geometry.resized
    padded = resize(logits[None].double(), geometry.padded)
    return resize(padded[..., :height, :width], geometry.original)[0].softmax(0).float()


def plain_panoptic(merger, classes, masks):
    scores, labels = classes.max(1)
    claims = masks > merger.pixel_threshold
    means = (masks * claims).sum((1, 2)) / claims.sum((1, 2)).clamp(min=1)
    result, things = torch.full(masks.shape[1:], 4), 0
    for query in (scores * means).argsort(descending=True, stable=True):
        is_thing, free = IS_THING[labels[query]], claims[query] & (result == 4)
        confident = scores[query] > (merger.thing_threshold if is_thing else merger.stuff_threshold)
        if confident and int(free.sum()) > merger.overlap_threshold * int(claims[query].sum()):
            things += int(is_thing)
            result[free] = labels[query] + 1000 * things * is_thing
    return result, claims, means


@given(sizes, sizes, sizes, st.tuples(st.integers(1, 20), st.integers(1, 20)))
def test_tiles_equal_two_whole_resizes(resized, padding, original, source):
    geometry = Geometry(
        (resized[0] + padding[0] - 1, resized[1] + padding[1] - 1), resized, original
    )
    logits = torch.randn(3, *source, generator=torch.Generator().manual_seed(0))
    tiles = torch.cat([tile for _, tile in probability_tiles(logits, geometry)])
    torch.testing.assert_close(tiles.T.unflatten(1, original), plain_masks(logits, geometry))


@given(
    st.integers(0, 10**6),
    st.sampled_from([0.1, 0.3, 0.4, 0.5, 0.7]),
    st.sampled_from([0, 0.5, 0.8]),
)
def test_merging_equals_the_plain_form_and_keeps_its_invariants(seed, threshold, overlap):
    torch.manual_seed(seed)
    class_logits, mask_logits = 4 * torch.randn(10, 5), 4 * torch.randn(10, 4, 5)
    geometry = Geometry((13, 17), (11, 17), (21, 30))
    merger = MaskWiseMerger(pixel_threshold=threshold, overlap_threshold=overlap, max_instances=12)
    result = merger(class_logits, mask_logits, IS_THING, geometry, True, True, True)

    classes, masks = class_logits.softmax(1)[:, :-1], plain_masks(mask_logits, geometry)
    expected, claims, means = plain_panoptic(merger, classes, masks)
    panoptic, info = result["pred_panoptic_seg"].sem_seg[0], result["pred_segments_info"]
    assert torch.equal(panoptic.long(), expected)
    assert torch.equal(
        result["pred_sem_seg"].sem_seg[0], torch.einsum("nc,nhw->chw", classes, masks).argmax(0)
    )

    ids, areas = panoptic[panoptic != 4].unique(return_counts=True)
    assert (info.ids.tolist(), info.areas.tolist()) == (ids.tolist(), areas.tolist())
    assert torch.equal(info.ids >= 1000, IS_THING[info.labels]) and (info.scores > 0.5).all()

    top = [divmod(i, 4) for i in classes.flatten().topk(12).indices.tolist() if IS_THING[i % 4]]
    instances, queries = result["pred_instances"], [query for query, _ in top]
    assert instances.labels.tolist() == [label for _, label in top]
    assert torch.equal(instances.masks, claims[queries])
    assert torch.equal(instances.bboxes, mask2bbox(instances.masks))
    expected_scores = [float(classes[query, label] * means[query]) for query, label in top]
    assert instances.scores.tolist() == pytest.approx(expected_scores, abs=1e-5)


def test_no_confident_query_gives_void():
    result = MaskWiseMerger()(
        torch.zeros(3, 5), torch.randn(3, 2, 2), IS_THING, Geometry(*[(5, 5)] * 3)
    )
    assert (result["pred_panoptic_seg"].sem_seg == 4).all() and not len(
        result["pred_segments_info"]
    )
    assert set(result) == {"pred_panoptic_seg", "pred_segments_info"}


@pytest.mark.parametrize(("limits", "kept"), [((8, 8), [0, 1001]), ((9, 8), [0]), ((8, 9), [1001])])
def test_area_limits_count_input_pixels(limits, kept):
    mask_logits = torch.tensor([[[20.0, -20]], [[-20, 20]]])
    merger = MaskWiseMerger(min_thing_area=limits[0], min_stuff_area=limits[1])
    result = merger(20 * torch.eye(5)[:2], mask_logits, IS_THING, Geometry((4, 4), (4, 4), (8, 8)))
    assert result["pred_segments_info"].ids.tolist() == kept
    assert np.setdiff1d(result["pred_panoptic_seg"].sem_seg, [4]).tolist() == kept


def merged_and_scored():
    cells = torch.arange(321) // 33
    masks = 20.0 * (torch.arange(100)[:, None, None] == 10 * cells[:, None] + cells)
    truth = Segments(np.ones((4000, 6000), np.int16), np.array([0]), np.array([False]))
    metric = KMaXMetric()
    metric.dataset_meta = resolve_classes("cityscapes").metainfo()  # all 19 at once take 1.8 GB
    before = peak_memory()
    geometry = Geometry((1281, 1281), (1281, 1281), (4000, 6000))
    logits = 20 * torch.eye(20)[11 + torch.arange(100) % 8]
    result = MaskWiseMerger()(logits, masks, torch.arange(19) >= 11, geometry, True, True, True)
    scored = metric.process_image(DetDataSample(gt_segments=truth.pack(), **result).to_dict())
    counts = len(result["pred_segments_info"]), len(scored["instances"].detections)
    return counts, peak_memory() - before


def test_24_megapixels_with_100_instances_are_merged_and_scored_in_under_1_gb():
    ((counts, memory),) = results_of(merged_and_scored)
    assert counts == (100, 100) and memory < 1e9


def test_the_top_query_rule_takes_no_sum():
    # One query has 0.4 of each pixel for class 1, and two have 0.3 each for class 2.
    class_logits = 9 * torch.eye(5)[[2, 1, 2]]
    mask_logits = torch.tensor([0.3, 0.4, 0.3]).log().view(3, 1, 1)
    arguments = class_logits, mask_logits, IS_THING, Geometry((2, 2), (2, 2), (2, 2))
    for rule, label in (("sum", 2), ("top_query", 1)):
        results = MaskWiseMerger(semantic_rule=rule)(*arguments, semantic_on=True)
        assert results["pred_sem_seg"].sem_seg.unique().tolist() == [label]
    with pytest.raises(InputError, match="semantic_rule"):
        MaskWiseMerger(semantic_rule="max")


@pytest.mark.parametrize(
    "name, value",
    [
        ("thing_threshold", 70),
        ("stuff_threshold", -0.1),
        ("overlap_threshold", float("nan")),
        ("pixel_threshold", "0.4"),
        ("mask_exponent", -1),
        ("min_thing_area", None),
        ("max_instances", 1.5),
    ],
)
def test_a_setting_out_of_range_is_refused_whenever_it_is_set(name, value):
    with pytest.raises(InputError, match=f"`{name}` is"):
        MaskWiseMerger(**{name: value})
    with pytest.raises(InputError, match=f"`{name}` is"):
        setattr(MaskWiseMerger(), name, value)


def small_things():
    """60 queries, of which 40 each have a disc and lie on a shared floor elsewhere."""
    torch.manual_seed(0)
    grid = torch.stack(torch.meshgrid(torch.arange(40.0), torch.arange(30.0), indexing="ij"), 2)
    distances = (grid - (torch.rand(60, 2) * torch.tensor([40, 30]))[:, None, None]).norm(dim=3)
    mask_logits = (9 - 3 * distances).clamp(min=0) * (torch.arange(60) < 40)[:, None, None]
    class_logits = 8 * torch.eye(5)[torch.arange(60) % 4] + torch.randn(60, 5)
    geometry = Geometry((157, 117), (157, 110), (300, 211))
    return class_logits, mask_logits + torch.randn(40, 30), IS_THING, geometry


def test_leaving_out_far_queries_changes_no_result():
    _, mask_logits, _, geometry = arguments = small_things()
    tiles = (
        sparse_probability_tiles(mask_logits, geometry),
        probability_tiles(mask_logits, geometry),
    )
    for (_, few, queries), (_, every) in zip(*tiles, strict=True):
        assert len(queries) < 20
        torch.testing.assert_close(few, every[:, queries], atol=1e-5, rtol=1e-4)
    sparse, dense = (MaskWiseMerger()(*arguments, True, on, True) for on in (False, True))
    assert len(dense["pred_segments_info"]) > 10
    assert torch.equal(sparse["pred_panoptic_seg"].sem_seg, dense["pred_panoptic_seg"].sem_seg)
    assert torch.equal(sparse["pred_instances"].masks, dense["pred_instances"].masks)
    torch.testing.assert_close(sparse["pred_instances"].scores, dense["pred_instances"].scores)


@pytest.mark.parametrize("threshold", [0.3, 0.5, 0.7])
@pytest.mark.parametrize("original", [(300, 211), (50, 31)])
def test_leaving_out_the_interiors_of_stuff_changes_no_result(threshold, original, monkeypatch):
    class_logits, mask_logits, _, geometry = small_things()
    class_logits[-2:] = torch.tensor([[20.0, 0, 0, 0, 0], [0, 0, 18, 0, 20]])  # one is unsure
    mask_logits[-2, :, :17] += 6
    mask_logits[-1, :, 17:] += 6
    arguments = class_logits, mask_logits, IS_THING, geometry._replace(original=original)
    merger, counts, add = MaskWiseMerger(pixel_threshold=threshold), [], MaskClaims.add
    dense = merger(*arguments, True, True, True)
    monkeypatch.setattr(MaskClaims, "add", lambda *a: counts.append(len(a[2])) or add(*a))
    sparse = merger(*arguments, True, False, True)
    assert (sum(counts) < 0.8 * np.prod(original)) == (threshold >= 0.5)
    assert torch.equal(sparse["pred_panoptic_seg"].sem_seg, dense["pred_panoptic_seg"].sem_seg)
    assert torch.equal(sparse["pred_segments_info"].areas, dense["pred_segments_info"].areas)
    assert torch.equal(sparse["pred_instances"].masks, dense["pred_instances"].masks)
    torch.testing.assert_close(sparse["pred_instances"].scores, dense["pred_instances"].scores)


@given(sizes, sizes, st.tuples(st.integers(1, 40), st.integers(1, 40)))
def test_the_top_queries_are_those_of_the_resized_masks(resized, original, source):
    geometry = Geometry((resized[0] + 3, resized[1]), resized, original)
    logits = resize(torch.randn(1, 4, 5, 5, generator=torch.Generator().manual_seed(0)), source)[0]
    masks = plain_masks(logits, geometry).flatten(1)
    found = masks.gather(0, top_queries(logits, geometry).long()[None])[0]
    torch.testing.assert_close(found, masks.amax(0))


@pytest.mark.parametrize("limit", [10, 60])
def test_dropped_instances_are_pointed_out_with_and_without_tiles(limit, monkeypatch):
    said = []
    monkeypatch.setattr("mmkmax.models.task_modules.merger.warn_once", lambda *a: said.append(a[1]))
    best_things(
        MaskWiseMerger(max_instances=limit)(*small_things(), instance_on=True), IS_THING, limit
    )
    assert ["max_instances" in one for one in said] == [True] * 2 * (limit == 10)


@pytest.mark.parametrize("rule", ["sum", "top_query"])
def test_without_things_the_segments_are_the_semantic_result(rule, logged):
    torch.manual_seed(0)
    class_logits, mask_logits = 4 * torch.randn(10, 5), 4 * torch.randn(10, 4, 5)
    geometry = Geometry((13, 17), (11, 17), (90, 100))
    inputs = class_logits, mask_logits, torch.zeros(4, dtype=bool), geometry, True, True, True
    merger = MaskWiseMerger(min_stuff_area=256, semantic_rule=rule)
    result, by_mask = merger(*inputs), replace(merger, pixel_wise=False)(*inputs)
    labels, info = by_mask["pred_sem_seg"].sem_seg, result["pred_segments_info"]
    assert (by_mask["pred_panoptic_seg"].sem_seg == 4).all() and not len(result["pred_instances"])
    assert all((result[f"pred_{key}_seg"].sem_seg == labels).all() for key in ("panoptic", "sem"))
    assert [info.ids.tolist(), info.areas.tolist()] == np.array(
        labels.unique(return_counts=True)
    ).tolist()
    sums = class_logits.softmax(1).T @ plain_masks(mask_logits, geometry).flatten(1)
    means = [sums[label, labels.flatten() == label].mean() for label in info.labels]
    torch.testing.assert_close(info.scores, torch.stack(means))

    assert not logged()
    merger.stuff_threshold = 0.9
    merger(*inputs)
    assert "`merger.stuff_threshold`: it has no effect" in logged()
    with pytest.raises(InputError, match="no thing classes"):
        MaskWiseMerger(pixel_wise=True)(class_logits, mask_logits, IS_THING, geometry)

"""Losses on pixels whose class is one of a set, and whose object is unknown."""

import pytest
import torch
from mmdet.structures import DetDataSample

from mmkmax.models.layers.predictor import Prediction
from mmkmax.models.losses import HardPixelSemanticLoss, MaskStatistics, SampledSemanticLoss
from mmkmax.models.seeded.losses import PixelClassLoss, VoteLoss
from mmkmax.models.seeded.votes import Votes
from mmkmax.models.task_modules import Targets
from mmkmax.models.task_modules.matcher import PQMatcher
from tests.support import SIZE, build_model, named_classes, promise, segments, striped_samples
from tests.trained import RECIPES

IS_THING = torch.tensor([False, True, False, True])
ONLY_B = promise("b", exhaustive=True)
MASKS_OF_D = promise("abcd", "d")


def sample(ids, labels, own):
    return DetDataSample(
        gt_segments=own.applied(segments(ids, labels)).pack(), metainfo=dict(promise=own)
    )


def targets_of(ids, labels, own):
    size = len(ids), len(ids[0])
    return Targets.from_samples([sample(ids, labels, own)], size, IS_THING).subsample(size)


PLAIN = dict(loss_weight=1.0, dice_weight=0, area_exponent=0, class_exponent=0)


@pytest.mark.parametrize(
    "loss",
    [
        PixelClassLoss(**PLAIN),
        SampledSemanticLoss(num_samples=0),
        SampledSemanticLoss(num_samples=8),
        HardPixelSemanticLoss(hard_share=1.0, small_weight=1.0),
    ],
)
def test_a_pixels_loss_is_the_negative_logarithm_of_its_sets_probability(loss):
    loss.is_thing, logits = IS_THING, torch.randn(1, 4, 1, 3)
    chances = logits.softmax(1)[0, :, 0]
    expected = -torch.stack([chances[1, 0], 1 - chances[1, 1], 1 - chances[1, 2]]).log().mean()
    torch.testing.assert_close(loss(logits, targets_of([[1, 0, 0]], [1], ONLY_B)), expected)
    expected = -torch.stack([chances[0, 0], chances[3, 1]]).log().mean()
    torch.testing.assert_close(loss(logits, targets_of([[1, 2, 0]], [0, 3], MASKS_OF_D)), expected)


def test_the_rest_prefers_none_of_the_classes_that_it_may_be():
    logits = torch.zeros(1, 4, 1, 3, requires_grad=True)
    PixelClassLoss()(logits, targets_of([[1, 0, 0]], [1], ONLY_B)).backward()
    a, b, c, d = logits.grad[0, :, 0, 2].tolist()
    assert b > 0 > a and a == c == d


def test_class_masks_teach_no_object_but_are_outside_every_other():
    votes = Votes(torch.zeros(1, 4, 1, 8), torch.zeros(1, 2, 1, 8), torch.full((1, 2, 1, 8), 3.0))
    assert VoteLoss()(votes, targets_of([[1] * 8], [3], MASKS_OF_D), IS_THING) == 0
    beside = [
        VoteLoss()(votes, targets_of([[1] * 4 + [other] * 4], [1, label], MASKS_OF_D), IS_THING)
        for other, label in ((2, 3), (2, 0), (0, 0))  # a class mask, stuff and void
    ]
    assert beside[0] == beside[1] > beside[2]


def test_queries_learn_a_partial_pixels_class_and_are_not_taught_that_it_is_empty():
    classes, masks = torch.randn(1, 3, 5), torch.randn(1, 3, 1, 4)
    prediction = Prediction(classes, masks, masks)
    match = PQMatcher()(prediction, targets_of([[1, 1, 0, 0]], [1], ONLY_B))
    assert match.segment_of_query.count_nonzero() == 1
    assert match.class_weights[match.segment_of_query == 0].max() < 1e-4  # as on labelled pixels

    statistics = MaskStatistics.of(masks, match).with_class_sets(prediction, match)
    semantic = masks[0, :, 0].softmax(0).T @ classes[0].softmax(1)[:, :4]
    expected = (1 - semantic[2:, 1] / semantic[2:].sum(1)).log()
    torch.testing.assert_close(statistics.log_probability[0, 2:], expected)
    torch.testing.assert_close(statistics.mass[0], masks[0, :, 0].softmax(0).sum(1))


@pytest.mark.parametrize("head", ["kmeans", "seeded", "seeded_kmeans"])
def test_every_head_takes_partial_labels_which_change_nothing_where_they_are_whole(head):
    base, _, options = RECIPES[head]
    model = build_model(base, options | {"model.classes": named_classes(*"abcd", things="bd")})
    inputs, whole = torch.randn(2, 3, *SIZE), striped_samples(2)

    def losses(samples):
        torch.manual_seed(0)
        return model.eval().loss(inputs, samples)

    promised = striped_samples(2)
    for one in promised:
        one.set_metainfo(dict(promise=MASKS_OF_D))  # a class that they do not show
    for key in ("loss_pixels", "loss_votes", "loss_cls", "loss_dice", "loss_mask_id"):
        if key in (before := losses(whole)):
            assert losses(promised)[key].item() == pytest.approx(before[key].item(), rel=1e-5)

    ids = whole[0].gt_segments.ids.numpy()
    partial = losses([sample(ids * 0, [], ONLY_B), sample(ids.clip(max=1), [3], MASKS_OF_D)])
    sum(partial.values()).backward()
    assert partial["loss_mask_id" if head == "kmeans" else "loss_pixels"] > 0
    assert partial.get("loss_votes", 0) == partial.get("loss_dice", 0) == 0
    assert all(one.grad is None or one.grad.isfinite().all() for one in model.parameters())


def test_targets_still_unpack_as_two_fields_in_which_partial_pixels_are_void():
    ids, labels = targets_of([[1, 2, 0]], [0, 3], MASKS_OF_D)
    assert ids.tolist() == [[[1, 0, 0]]] and labels.tolist() == [[-1, 0, -1]]

import numpy as np
import pytest
import torch
import torch.nn.functional as F

from mmkmax.errors import InputError
from mmkmax.models.layers import Prediction
from mmkmax.models.layers.maps import resize
from mmkmax.models.lean import make_lean
from mmkmax.models.losses import (
    HardPixelSemanticLoss,
    InstanceDiscriminationLoss,
    SampledSemanticLoss,
)
from mmkmax.models.losses.mask_statistics import MaskStatistics
from mmkmax.models.losses.sampling import sample_pixels
from mmkmax.models.task_modules import PQMatcher, Targets
from tests.support import SIZE, small_model, striped_samples


def random_targets(size, count):
    torch.manual_seed(0)
    labels = torch.tensor([[-1] + [0] * count] * 2)
    return Targets(torch.randint(count + 1, (2, *size)), labels)


@pytest.mark.parametrize("is_lean", [False, True])
def test_instance_discrimination_equals_the_dense_form_over_several_blocks(is_lean):
    targets = random_targets((33, 41), 4)  # more samples than labelled pixels, and than a block
    features = F.normalize(torch.randn(2, 8, 9, 11)).requires_grad_()
    loss = InstanceDiscriminationLoss(num_samples=1200)
    if is_lean:
        make_lean(loss)
    (found,) = loss([features], targets)

    expected = 0
    for dense, ids in zip(resize(features, (33, 41)), targets.ids):
        rows, ids = dense[:, ids > 0].T, ids[ids > 0]
        same = (ids[:, None] == ids).float()
        expected += F.cross_entropy(rows @ rows.T / 0.3, same / same.sum(1, keepdim=True)) / 2
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(*(torch.autograd.grad(loss, features) for loss in (found, expected)))


@pytest.mark.parametrize(("exponent", "share"), [(0, 0.1), (1, 0.5), (2, 0.9)])
def test_sampling_weights_pixels_by_their_segments_area(exponent, share):
    torch.manual_seed(0)
    ids = torch.tensor([0] * 10 + [1] + [2] * 9).expand(4000, 1, -1)
    drawn = sample_pixels(Targets(ids, torch.tensor([-1, 0, 0]).expand(4000, -1)), 1, exponent).ids
    assert drawn.min() == 1
    assert (drawn == 1).float().mean().item() == pytest.approx(share, abs=0.025)


@pytest.mark.parametrize("labelled_rows", [129, 5])  # with 5, fewer than a fifth has a loss
def test_the_hard_pixel_loss_equals_numpys(labelled_rows):
    ids = np.zeros((129, 193), np.int32)
    ids[:, :150] = 4
    ids[:64, :64], ids[:64, 64:128] = 1, 2
    ids[1, 65] = 4  # thing 1 has 4,096 pixels and thing 2 one fewer, which only the full size shows
    ids[:20, 128:150], ids[labelled_rows:] = 3, 0
    labels, is_thing = np.array([-1, 1, 1, 2, 0]), np.array([False, True, False])
    logits = np.random.default_rng(0).normal(size=(3, 17, 25))

    coarse = ids[::8, ::8]
    own = np.take_along_axis(logits, labels[coarse][None], 0)[0]
    weights = [
        0,
        *(3 if is_thing[labels[i]] and (ids == i).sum() < 4096 else 1 for i in (1, 2, 3, 4)),
    ]
    hardest = np.sort((np.log(np.exp(logits).sum(0)) - own) * np.take(weights, coarse), None)[-85:]

    loss = HardPixelSemanticLoss(loss_weight=2)
    loss.is_thing = torch.from_numpy(is_thing)
    found = loss(
        torch.tensor(logits)[None], Targets(torch.tensor(ids)[None], torch.tensor(labels)[None])
    )
    assert found.item() == pytest.approx(2 * hardest[hardest > 0].mean(), rel=1e-5)


def test_with_no_things_and_every_pixel_it_is_the_plain_loss():
    logits, targets = torch.randn(2, 3, 9, 13), random_targets((33, 49), 4)
    plain = SampledSemanticLoss(num_samples=0)(logits, targets)
    torch.testing.assert_close(HardPixelSemanticLoss(hard_share=1)(logits, targets), plain)


def test_a_model_gives_the_hard_pixel_loss_its_things_and_their_input_areas():
    hard = dict(_delete_=True, type="HardPixelSemanticLoss")
    model = small_model({"model.head.criterion.loss_semantic": hard}).eval()
    inputs = torch.randn(1, 3, *SIZE)

    def loss(small_area):
        model.head.criterion.loss_semantic.small_area = small_area
        return model(inputs, striped_samples(1, labels=[1]), mode="loss")["loss_semantic"].item()

    assert loss(65 * 48 + 1) == pytest.approx(3 * loss(65 * 48))


def test_segments_beyond_the_queries_become_void():
    targets = random_targets((6, 6), 5)
    match = PQMatcher()(Prediction(torch.randn(2, 3, 2), torch.randn(2, 3, 6, 6), None), targets)
    for kept, ids, before in zip(match.segment_of_query, match.targets.ids, targets.ids):
        assert len(set(kept.tolist()) - {0}) == 3
        assert torch.equal(ids, before * torch.isin(before, kept))


def test_the_matcher_survives_non_finite_logits():
    prediction = Prediction(
        torch.full((2, 3, 2), torch.nan), torch.full((2, 3, 6, 6), torch.inf), None
    )
    assert (PQMatcher()(prediction, random_targets((6, 6), 2)).segment_of_query > 0).sum() == 4


@pytest.mark.parametrize("size", [(3, 4), (9, 13)])
def test_mask_statistics_equal_the_plain_ones_even_for_extreme_logits(size):
    final = Prediction(torch.randn(2, 5, 2), torch.randn(2, 5, 9, 13), None)
    match = PQMatcher()(final, random_targets((9, 13), 3))
    logits = torch.randn(2, 5, *size) * torch.tensor([1, 200]).view(2, 1, 1, 1)
    log_masks = resize(logits.requires_grad_(), (9, 13)).flatten(2).log_softmax(1)
    own = log_masks.gather(1, match.query_of_pixel[:, None])[:, 0]
    expected = own, (log_masks.exp() * match.labelled[:, None]).sum(2)
    found = tuple(MaskStatistics.of(logits, match))
    torch.testing.assert_close(found, expected)
    weights = [torch.randn_like(one) for one in expected]
    torch.testing.assert_close(
        *(torch.autograd.grad(o, logits, weights) for o in (found, expected))
    )


def test_an_auxiliary_head_without_its_loss_is_refused():
    with pytest.raises(InputError, match="needs `loss_semantic`"):
        small_model({"model.head.criterion.loss_semantic": None})

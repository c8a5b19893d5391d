import pytest
import torch
import torch.nn.functional as F
from mmengine.dataset import pseudo_collate
from mmengine.registry import DATASETS
from torchvision.models import mobilenet_v2

from mmkmax.apis import evaluate_model, load_model, optimize_for_inference
from mmkmax.errors import InputError
from mmkmax.models.seeded import PixelClassLoss, SeededClusterDecoder, VoteLoss
from mmkmax.models.seeded.votes import Votes, positions
from mmkmax.models.task_modules import Geometry, MaskWiseMerger, Targets
from mmkmax.models.tuning.shapes import fixed_shapes
from mmkmax.structures import Segments
from tests.support import SIZE, build_model, named_classes, relative_error, striped_samples

MOBILENET = "kmax-deeplab_mobilenet-v2_small"
IS_THING = torch.tensor([False, True, True])
LABELS = torch.tensor([-1, 0, 1, 1, 2, 1])


def scene():
    """Stuff, two like things that touch, and a thing in two pieces with another class beside it."""
    ids = torch.ones(21, 31, dtype=torch.long)
    ids[2:7, 2:7], ids[2:7, 7:12] = 2, 3
    ids[10:19, 14:23], ids[13:16, 23:26] = 4, 5
    ids[10:19, 15] = 1
    return ids


def perfect_votes(ids, share=1.0):
    """With less than the whole `share`, the votes fall short of the centres."""
    places = positions(ids.shape, ids.device).view(*ids.shape, 2)
    offsets = torch.zeros_like(places)
    for number in range(2, len(LABELS)):
        offsets[ids == number] = places[ids == number].mean(0) - places[ids == number]
    maps = 12.0 * F.one_hot(LABELS[ids], 3), share * offsets, torch.full_like(offsets, 0.8)
    return Votes(*(one.permute(2, 0, 1)[None] for one in maps))


def merged(votes, **settings):
    class_logits, mask_logits = SeededClusterDecoder(8, **settings)(votes, IS_THING)
    geometry = Geometry(*[tuple(mask_logits.shape[2:])] * 3)
    results = MaskWiseMerger(0.45, 0.4)(class_logits[0], mask_logits[0], IS_THING, geometry)
    found = Segments.from_values(results["pred_panoptic_seg"].sem_seg[0].numpy(), 3)
    return torch.from_numpy(found.ids), torch.from_numpy(found.labels), results


def is_same(found, ids):
    pairs = torch.stack([found.long(), ids], 2).flatten(0, 1).unique(dim=0)
    return found.all() and len(pairs) == len(found.unique()) == len(ids.unique())


def test_right_votes_give_the_segments_back_with_high_scores():
    ids = scene()
    found, labels, results = merged(perfect_votes(ids))
    assert is_same(found, ids) and torch.equal(labels[found.long() - 1], LABELS[ids])
    assert results["pred_segments_info"].scores.min() > 0.9


def test_jumps_gather_votes_that_fall_short():
    votes = perfect_votes(scene(), share=0.4)
    assert is_same(merged(votes)[0], scene()) and not is_same(merged(votes, jumps=0)[0], scene())


def test_fragments_score_below_whole_objects():
    votes = perfect_votes(scene())
    votes.offsets[..., 2:7, 2:12] = 0  # each pixel of the touching pair votes for itself
    scores = SeededClusterDecoder(8)(votes, IS_THING)[0][0].softmax(1)
    assert scores[:8, 1].topk(2).values[1] < 0.9


@pytest.mark.parametrize("size", [(1, 1), (3, 2)])
def test_a_map_may_have_fewer_pixels_than_there_are_queries(size):
    ids = torch.ones(size, dtype=torch.long)
    assert is_same(merged(perfect_votes(ids))[0], ids)


def test_the_vote_loss_is_least_for_right_votes_and_leaves_stuff_and_void_alone():
    ids = scene()
    votes, loss = perfect_votes(ids), VoteLoss(1.0)
    targets = Targets(ids[None], LABELS[None])
    losses = [loss(perfect_votes(ids, share), targets, IS_THING) for share in (1.0, 0.5, 0.0)]
    assert losses[0] < 0.1 and losses[0] < losses[1] < losses[2]
    assert loss(votes, targets, torch.zeros(3, dtype=torch.bool)) == 0
    assert loss(votes, Targets(0 * targets.ids, targets.labels), IS_THING) == 0


def test_the_pixel_loss_is_cross_entropy_and_dice_over_labelled_pixels():
    logits, ids = torch.randn(2, 3, 4, 5), torch.randint(3, (2, 4, 5))
    targets = Targets(ids, torch.tensor([[-1, 0, 2]] * 2))
    labels = targets.semantic().view_as(ids)
    entropy = F.cross_entropy(logits, labels, ignore_index=-1)
    masks = logits.softmax(1) * (ids > 0)[:, None]
    dice = [
        2 * masks[:, c][labels == c].sum() / (masks[:, c].sum() + (labels == c).sum() + 1)
        for c in (0, 2)
    ]
    found = PixelClassLoss(1.0, area_exponent=0, class_exponent=0)(logits, targets)
    torch.testing.assert_close(found, entropy + 1 - sum(dice) / 2)
    assert PixelClassLoss()(logits, Targets(0 * ids, targets.labels)) == 0


def test_the_recipe_loads_torchvisions_file_and_trains_all_but_its_frozen_blocks():
    reference = mobilenet_v2().eval()
    torch.save(reference.state_dict(), "imagenet.pth")
    options = {"model.backbone.init_cfg.checkpoint": "imagenet.pth"}
    model = build_model(MOBILENET, options | {"model.classes": named_classes(*"abc", things="b")})
    model.init_weights()
    inputs = torch.randn(2, 3, *SIZE)
    torch.testing.assert_close(model.eval().backbone(inputs)[-1], reference.features[:18](inputs))

    model.parse_losses(model.train()(inputs, striped_samples(2), mode="loss"))[0].backward()
    for name, parameter in model.named_parameters():
        assert (parameter.grad is None) == name.startswith(
            tuple(f"backbone.features.{n}." for n in range(4))
        )
    assert not model.backbone.features[0][1].running_mean.any()


def test_the_optimised_model_gives_the_same_votes_and_queries():
    model = build_model(MOBILENET, {"model.classes": named_classes(*"abc", things="b")}).eval()
    assert model.head.is_thing.tolist() == [False, True, False]
    model.head.voter.geometry.weight.data.normal_(0, 0.1)  # it starts at 0, which hides any fault
    inputs, tuned = torch.randn(1, 3, *SIZE), optimize_for_inference(model)
    assert model.votes(inputs).offsets.abs().max() > 0.01
    torch.testing.assert_close(tuned.votes(inputs), model.votes(inputs), rtol=1e-3, atol=1e-4)
    for found, expected in zip(tuned(inputs), model(inputs)):
        assert found.shape[1] == 64 + 3 and relative_error(found, expected) < 1e-4


@pytest.mark.parametrize("axes", [(2,), (3,), (2, 3)])
def test_flipped_votes_are_those_of_the_mirrored_scene(axes):
    mirrored = perfect_votes(scene().flip([axis - 2 for axis in axes]))
    torch.testing.assert_close(perfect_votes(scene()).flipped(axes), mirrored)


@pytest.mark.parametrize("names, order", [("ab", [0, 1]), (("l_eye", "r_eye"), [1, 0])])
def test_with_flips_a_mirror_image_gets_the_mirrored_votes(names, order):
    options = {"model.classes": named_classes(*names), "model.flips": ["horizontal", "vertical"]}
    model, inputs = build_model(MOBILENET, options).eval(), torch.randn(1, 3, *SIZE)
    model.head.voter.geometry.weight.data.normal_(0, 0.1)
    votes = model.votes(inputs)
    assert votes.offsets.abs().max() > 0.01
    swapped = votes._replace(class_logits=votes.class_logits[:, order])
    for axis in (2, 3):
        torch.testing.assert_close(model.votes(inputs.flip(axis)), swapped.flipped([axis]))
    with pytest.raises(InputError, match="`flips` is 'vertical'"):
        build_model(MOBILENET, options | {"model.flips": "vertical"})


def test_a_thing_that_got_no_seed_keeps_its_class_in_the_semantic_result():
    model = build_model(MOBILENET, {"model.classes": named_classes(*"abc", things="bc")})
    model.head.cluster_decoder.num_queries = 1  # for four things
    ids = scene()
    class_logits, mask_logits = model.head.cluster(perfect_votes(ids))
    geometry = Geometry(*[tuple(ids.shape)] * 3)
    fields = model.merge(class_logits[0], mask_logits[0], geometry, semantic_on=True)
    assert torch.equal(fields["pred_sem_seg"].sem_seg[0], LABELS[ids])
    assert (fields["pred_panoptic_seg"].sem_seg == 3).any()  # there they are void


def test_the_recipe_learns_to_find_things_and_to_vote_for_their_centres(trained):
    config, checkpoint, _ = trained("seeded")
    assert evaluate_model(config, checkpoint, "out")["PQ_th"] > 65

    model, misses, distances = load_model(config, checkpoint, "cpu"), [], []
    dataset = DATASETS.build(model.cfg.val_dataloader.dataset)
    for index in range(len(dataset)):
        inputs, samples = model.normalized(pseudo_collate([dataset[index]]))
        votes = model.votes(inputs)
        size = votes.offsets.shape[2:]
        targets = Targets.from_samples(samples, SIZE, model.is_thing).subsample(size)
        for number in model.is_thing[targets.labels[0, 1:]].nonzero()[:, 0] + 1:
            own = targets.ids.flatten() == number
            places = positions(size, "cpu")[own]
            misses += (votes.centers()[0, own] - places.mean(0)).norm(dim=1).tolist()
            distances += (places - places.mean(0)).norm(dim=1).tolist()
    assert sum(misses) < 0.7 * sum(distances)  # votes of 0 give 1


def test_sparing_the_unused_queries_changes_no_logit():
    scenes = perfect_votes(scene()), perfect_votes(scene().clamp(max=2))
    votes, decoder = Votes(*map(torch.cat, zip(*scenes))), SeededClusterDecoder(30)
    spared = decoder(votes, IS_THING)
    with fixed_shapes():
        torch.testing.assert_close(spared, decoder(votes, IS_THING), atol=1e-4, rtol=1e-3)


@pytest.mark.parametrize("queries", [3, 4])
def test_a_warning_says_when_things_get_no_query(queries, monkeypatch):
    said = []
    monkeypatch.setattr("mmkmax.models.seeded.clustering.warn_once", lambda *a: said.append(a[1]))
    SeededClusterDecoder(queries)(perfect_votes(scene()), IS_THING)
    assert ["num_queries" in one for one in said] == [True] * (queries == 3)


def test_the_clusters_of_a_long_thing_are_joined_and_touching_things_are_not():
    ids = torch.ones(21, 61, dtype=torch.long)
    ids[2:7, 2:7], ids[2:7, 7:12], ids[10:17, 2:58], ids[2:7, 30:35] = 2, 3, 5, 4
    votes = perfect_votes(ids)
    # Its pixels see only so far, and each quarter of it draws together a little.
    votes.offsets[0, 1, 10:17, 2:58] = torch.sin((torch.arange(56) + 0.5) * 2 * torch.pi / 14)
    votes.spreads[..., 10:17, 2:58] = 3
    assert len(merged(votes)[1]) > 5
    assert is_same(merged(votes, stretch=0.5)[0], ids)


def test_with_a_margin_both_sides_of_an_edge_weigh_the_same():
    ids = torch.ones(1, 21, 21, dtype=torch.long)
    ids[:, 9:12, 9:12] = 2
    for margin, is_even in ((0, False), (2, True)):
        logits = torch.zeros(1, 2, 21, 21, requires_grad=True)
        loss = PixelClassLoss(dice_weight=0, margin=margin)
        loss(logits, Targets(ids, torch.tensor([[-1, 0, 1]]))).backward()
        far, outside, inside = logits.grad[0, 1, 10, [0, 8, 9]].abs()
        assert torch.isclose(outside, inside) == is_even and far < inside / 2


def test_enlarged_votes_point_at_the_same_places():
    votes = perfect_votes(scene())
    large = votes.enlarged(2)
    centers = large.centers().view(41, 61, 2)[::2, ::2].flatten(0, 1)
    torch.testing.assert_close(centers, 2 * votes.centers()[0])
    torch.testing.assert_close(large.spreads[..., ::2, ::2], 2 * votes.spreads)

"""The paper's layers and losses, from centres that the votes give."""

import pytest
import torch

from mmkmax.apis import evaluate_model, load_config, optimize_for_inference
from mmkmax.errors import InputError
from mmkmax.inference.clusters import with_clusters
from mmkmax.models.layers.kmeans import Prior
from mmkmax.models.tuning.shapes import fixed_shapes
from mmkmax.predictors import View
from mmkmax.visualization.plots import read_curves
from tests.models.test_seeded import LABELS, MOBILENET, perfect_votes, scene
from tests.support import SIZE, build_model, named_classes, relative_error, stirred, striped_samples


def kmeans_model(**head):
    torch.manual_seed(0)
    paper = dict(type="KMaXCriterion", matcher=dict(type="PQMatcher"))
    paper |= dict(loss_cls=dict(type="PQClassLoss"), loss_dice=dict(type="PQDiceLoss"))
    paper |= dict(loss_mask_id=dict(type="MaskIDLoss"))
    layer = dict(type="KMeansLayer", key_channels=16, feedforward_channels=32, num_heads=2)
    layer |= dict(averages=True)
    decoder = dict(type="KMaXClusterDecoder", layer=layer, depths=[0, 1, 1])
    decoder |= dict(channels=32, embed_channels=16)
    head = dict(type="SeededKMeansHead", kmeans_decoder=decoder, criterion=paper) | head
    options = {"model.classes": named_classes(*"abc", things="bc"), "model.head": head}
    return build_model(MOBILENET, options | {"model.head.cluster_decoder.num_queries": 8})


def clustered(head, ids):
    torch.manual_seed(0)
    sizes, widths = [(3, 4), (6, 8), (11, 16), ids.shape], head.pixel_decoder.out_channels
    maps = [torch.randn(1, width, *size) for width, size in zip(widths, sizes)]
    return head.eval().cluster(perfect_votes(ids), *maps)


def test_the_queries_that_have_no_seed_change_nothing():
    head = stirred(kmeans_model()).head
    found = clustered(head, scene())
    with fixed_shapes():
        torch.testing.assert_close(clustered(head, scene()), found, atol=1e-4, rtol=1e-4)
    plain = head.cluster_decoder(perfect_votes(scene()), head.is_thing)[1]
    is_changed = (found[1] - plain).abs().flatten(2).amax(2)[0] > 1e-4
    assert is_changed[:4].all() and not is_changed[4:].any()  # the classes' own masks stay too


def test_show_clusters_draws_its_layers():
    model = kmeans_model().eval()
    model.cfg = load_config(MOBILENET)
    view = View(torch.zeros(3, *SIZE, dtype=torch.uint8), SIZE, SIZE, SIZE)
    assert [*with_clusters(model)(view).maps] == ["layer 1", "layer 2", "final masks"]


def test_before_training_it_gives_the_votes_own_segments():
    ids = scene()
    class_logits, mask_logits = clustered(kmeans_model().head, ids)
    owners = mask_logits[0].argmax(0)
    assert (
        len(torch.stack([owners, ids], 2).flatten(0, 1).unique(dim=0)) == len(owners.unique()) == 5
    )
    assert torch.equal(class_logits[0].argmax(1)[owners], LABELS[ids])


def test_the_votes_and_the_papers_losses_train_every_weight():
    model = stirred(kmeans_model()).train()
    losses = model.loss(torch.randn(2, 3, *SIZE), striped_samples(2))
    assert {"loss_votes", "loss_pixels", "loss_cls", "d1.loss_mask_id"} <= losses.keys()
    sum(losses.values()).backward()
    assert all(one.grad.isfinite().all() for one in model.parameters() if one.requires_grad)
    assert model.head.cluster_layers.first_centers.conv.weight.grad.any()


def test_untrained_votes_warn_of_too_few_queries_in_prediction_alone(monkeypatch):
    said = []
    monkeypatch.setattr("mmkmax.models.seeded.clustering.warn_once", lambda *a: said.append(a[1]))
    model, images = stirred(kmeans_model()), torch.randn(2, 3, *SIZE)
    model.head.cluster_decoder.num_queries = 1
    model.train().loss(images, striped_samples(2))
    assert not said
    model.eval()(images)
    assert "num_queries" in said[0]


def test_the_optimised_model_gives_the_same_logits():
    model, image = stirred(kmeans_model()).eval(), torch.randn(1, 3, *SIZE)
    for found, expected in zip(optimize_for_inference(model)(image), model(image)):
        assert found.shape[1] == 8 + 3 and relative_error(found, expected) < 1e-3


def test_a_larger_image_of_the_same_things_gives_them_the_same_centres():
    """A sum over a whole image's background would be far beyond any that a crop gave."""
    layer = stirred(kmeans_model()).head.cluster_layers.decoder.layers[0].eval()
    layer.predictor.mask_norm.weight.data.zero_()
    pixels, centers = torch.randn(1, layer.pixel_channels, 4, 6), torch.randn(1, 32, 3, 1)
    masks, found = torch.randn(1, 3, 4, 6), []
    for copies in (1, 5):
        prior = Prior(torch.zeros(1, 3, 4), masks.tile(copies, copies), torch.zeros(1, 3).bool())
        found.append(layer(pixels.tile(copies, copies), centers, prior).centers)
    torch.testing.assert_close(*found, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (dict(layer=dict(type="DualPathKMeansLayer")), "with a single path"),
        (dict(num_queries=8), "no queries of its own"),
    ],
)
def test_what_the_layers_cannot_use_is_refused(change, said):
    with pytest.raises(InputError, match=said):
        kmeans_model(kmeans_decoder=dict(type="KMaXClusterDecoder") | change)


def test_the_recommended_recipe_learns_and_so_do_its_k_means_layers(trained):
    config, checkpoint, _ = trained("seeded_kmeans")
    assert evaluate_model(config, checkpoint, "out")["PQ_th"] > 65
    curves = read_curves(checkpoint.parent)
    # The dice loss is weighted by the class probability, and so starts near 0.
    for name in ("loss_cls", "loss_mask_id", "d0.loss_cls", "d0.loss_mask_id"):
        first, *_, last = curves[name].values()
        assert last < 0.8 * first, name

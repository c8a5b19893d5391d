"""The paper's layers and losses, from centres that the votes give."""

import pytest
import torch

from mmkmax.apis import optimize_for_inference
from mmkmax.errors import InputError
from tests.models.test_seeded import LABELS, MOBILENET, perfect_votes, scene
from tests.support import SIZE, build_model, named_classes, relative_error, stirred, striped_samples


def kmeans_model(**head):
    torch.manual_seed(0)
    paper = dict(type="KMaXCriterion", matcher=dict(type="PQMatcher"), loss_instance=None)
    paper |= dict(loss_cls=dict(type="PQClassLoss"), loss_dice=dict(type="PQDiceLoss"))
    paper |= dict(
        loss_mask_id=dict(type="MaskIDLoss"), loss_semantic=dict(type="SampledSemanticLoss")
    )
    layer = dict(type="KMeansLayer", key_channels=16, feedforward_channels=32, num_heads=2)
    decoder = dict(type="KMaXClusterDecoder", layer=layer, depths=[0, 1, 1], num_queries=4)
    decoder |= dict(channels=32, embed_channels=16)
    head = dict(type="SeededKMeansHead", kmeans_decoder=decoder, criterion=paper) | head
    options = {"model.classes": named_classes(*"abc", things="bc"), "model.head": head}
    return build_model(MOBILENET, options | {"model.head.cluster_decoder.num_queries": 8})


def test_before_training_it_gives_the_votes_own_segments():
    head, ids = kmeans_model().head.eval(), scene()
    sizes = (3, 4), (6, 8), (11, 16), ids.shape
    maps = [
        torch.randn(1, width, *size) for width, size in zip(head.pixel_decoder.out_channels, sizes)
    ]
    class_logits, mask_logits = head.cluster(perfect_votes(ids), *maps)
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
    assert model.head.first_centers.conv.weight.grad.any()


def test_the_optimised_model_gives_the_same_logits():
    model, image = stirred(kmeans_model()).eval(), torch.randn(1, 3, *SIZE)
    for found, expected in zip(optimize_for_inference(model)(image), model(image)):
        assert found.shape[1] == 8 + 3 + 4 and relative_error(found, expected) < 1e-3


def test_another_kind_of_layer_is_refused():
    decoder = dict(type="KMaXClusterDecoder", layer=dict(type="CrossAttentionLayer"))
    with pytest.raises(InputError, match="only k-means layers"):
        kmeans_model(kmeans_decoder=decoder)

"""Settings that MMDetection's users give a head by habit work, or are refused with a spelling."""

from types import SimpleNamespace

import pytest
import torch
import torch.nn.functional as F
from mmdet.registry import MODELS

from mmkmax.errors import InputError
from mmkmax.models.layers import ClusterLayer, LayerOutput
from mmkmax.models.losses import HardPixelSemanticLoss, PQClassLoss, SampledSemanticLoss
from mmkmax.models.seeded import PixelClassLoss
from mmkmax.models.task_modules import Targets
from mmkmax.models.tuning.shapes import fixed_shapes
from tests.models.test_seeded import MOBILENET, scene
from tests.models.test_seeded_kmeans import clustered
from tests.support import SIZE, SMALL, build_model, named_classes, stirred, striped_samples
from tests.trained import RECIPES

DINOV2, _, OFFLINE = RECIPES["seeded_kmeans"]
SEMANTIC = f"{SMALL}_semantic"
WEIGHTS = [0.5, 3.0, 1.0]


def model_of(base, options):
    own = {"model.classes": named_classes(*"abc", things="bc")}
    own = {"model.decode_head.num_classes": 3} if base == SEMANTIC else own
    return build_model(base, own | (OFFLINE if base == DINOV2 else {}) | options)


@pytest.mark.parametrize(("given", "void"), [(WEIGHTS, 1.0), ([*WEIGHTS, 0.1], 0.1)])
def test_class_weight_multiplies_each_querys_loss(given, void):
    logits, labels = torch.randn(1, 5, 4), torch.tensor([[0, 1, 2, 3, 3]])
    match = SimpleNamespace(labels=labels, segment_of_query=labels < 3, class_weights=1)
    terms = F.cross_entropy(logits.mT, labels, torch.tensor([*WEIGHTS, void]), reduction="none")
    torch.testing.assert_close(PQClassLoss(2, 0.5, given)(logits, match), terms.mean())


@pytest.mark.parametrize(
    ("kind", "plain"),
    [
        (SampledSemanticLoss, dict(num_samples=0)),
        (HardPixelSemanticLoss, dict(hard_share=1)),
        (PixelClassLoss, dict(loss_weight=1, dice_weight=0, area_exponent=0, class_exponent=0)),
    ],
)
def test_class_weight_multiplies_each_pixels_loss(kind, plain):
    ids, logits = torch.arange(24).view(1, 4, 6) % 4, torch.randn(1, 3, 4, 6)
    found = kind(class_weight=WEIGHTS, **plain)(logits, Targets(ids, torch.arange(-1, 3)[None]))
    total = F.cross_entropy(logits, ids - 1, torch.tensor(WEIGHTS), None, -1, reduction="sum")
    torch.testing.assert_close(found, total / 18)


def test_class_weight_scales_the_seeded_heads_dice_too():
    targets = Targets(torch.arange(24).view(1, 4, 6) % 4, torch.arange(-1, 3)[None])
    logits = torch.randn(1, 3, 4, 6)
    doubled = PixelClassLoss(class_weight=[2, 2, 2])(logits, targets)
    torch.testing.assert_close(doubled, 2 * PixelClassLoss()(logits, targets))


@pytest.mark.parametrize(
    ("base", "loss"),
    [
        (SMALL, "head.criterion.loss_cls"),
        (SMALL, "head.criterion.loss_semantic"),
        (MOBILENET, "head.loss_pixels"),
        (DINOV2, "head.criterion.loss_cls"),
        (SEMANTIC, "decode_head.criterion.loss_cls"),
    ],
)
def test_class_weight_needs_an_entry_for_each_class(base, loss):
    model = model_of(base, {f"model.{loss}.class_weight": WEIGHTS})
    assert not any("class_weight" in key for key in model.state_dict())
    said = f"`{loss.partition('.')[2]}.class_weight` has 2 entries; .* each of the 3 classes"
    with pytest.raises(InputError, match=said):
        model_of(base, {f"model.{loss}.class_weight": [1, 2]})


@pytest.mark.parametrize(
    ("base", "key", "value", "said"),
    [
        (SMALL, "head.criterion.loss_cls.class_weight", "weights.npy", "not a list of numbers"),
        (SMALL, "head.criterion.loss_cls.class_weight", [1, -1, 1], "not a list of numbers"),
        (SMALL, "head.loss_cls.class_weight", WEIGHTS, "goes in its `criterion.loss_cls`"),
        (SEMANTIC, "decode_head.loss_decode.class_weight", WEIGHTS, "in its `criterion.loss_cls`"),
        (MOBILENET, "head.criterion.loss_cls.class_weight", WEIGHTS, "goes in its `loss_pixels`"),
        (SMALL, "head.auxiliary_head.num_classes", 2, "`num_classes` is 2 .* has 3 classes"),
        (MOBILENET, "head.num_classes", 4, "num_classes` is 4"),
        (SMALL, "head.num_things_classes", 2, "follow from the classes"),
        (
            MOBILENET,
            "head.cluster_decoder.layer.type",
            "PooledLayer",
            "`head.kmeans_decoder.layer`",
        ),
        (MOBILENET, "head.kmeans_decoder.layer.type", "PooledLayer", "`SeededHead` has none"),
        (DINOV2, "head.cluster_decoder.depths", [1], "set `head.kmeans_decoder.depths`"),
    ],
)
def test_refusals(base, key, value, said):
    with pytest.raises(InputError, match=said):
        model_of(base, {f"model.{key}": value})


@pytest.mark.parametrize("base", [SMALL, MOBILENET, DINOV2])
def test_the_right_num_classes_is_accepted(base):
    model = model_of(base, {"model.head.num_classes": 3}).eval()
    assert model(torch.randn(1, 3, *SIZE))[0].shape[2] == 4


@MODELS.register_module()
class MeanLayer(ClusterLayer):
    def forward(self, pixels, centers):
        pixel_embedding, center_embedding = self.embed(pixels, centers)
        centers = centers + self.pixel_value(pixel_embedding).mean((2, 3), keepdim=True)
        centers = self.attend(centers, *self.queries_keys_values(center_embedding))
        return LayerOutput(pixels, centers, None)


@pytest.mark.parametrize(
    ("decoder", "layer"),
    [
        ("cluster_decoder", dict(type="MeanLayer")),
        ("kmeans_decoder", dict(type="MeanLayer")),
        ("cluster_decoder", dict(type="CrossAttentionLayer", deep_supervision=True)),
    ],
)
def test_an_added_layer_works_on_the_dinov2_base(decoder, layer):
    torch.manual_seed(0)
    model = stirred(model_of(DINOV2, {f"model.head.{decoder}.layer": layer, "model.with_cp": True}))
    (built,) = model.head.cluster_layers.decoder.layers
    assert (type(built).__name__, built.key_channels) == (layer["type"], 32)
    losses = model.loss(torch.randn(2, 3, *SIZE), striped_samples(2))
    sum(losses.values()).backward()
    assert all(one.grad is not None for one in built.parameters())
    assert ("d0.loss_cls" in losses) == ("deep_supervision" in layer)

    found = clustered(model.head, scene())
    with fixed_shapes():  # the queries that have no seed change nothing
        torch.testing.assert_close(clustered(model.head, scene()), found, atol=1e-4, rtol=1e-4)

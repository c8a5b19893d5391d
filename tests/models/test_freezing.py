"""`frozen_stages` and `norm_eval` mean the same on every backbone."""

import copy

import pytest
import torch
from mmengine.model import convert_sync_batchnorm
from mmengine.optim import build_optim_wrapper
from torch.nn.modules.batchnorm import _BatchNorm

from mmkmax.errors import InputError
from mmkmax.models.building import build
from mmkmax.models.tuning.checkpointing import checkpoint_blocks
from mmkmax.saved_model.safe_settings import require_inert
from tests.models.test_guided_backbone import BASE, PARTS
from tests.models.test_hub_backbone import TINY_STAGES, TINY_VIT, architecture
from tests.models.test_seeded import MOBILENET
from tests.support import SIZE, build_model, small_model, stirred, striped_samples


def hub(*description, **settings):
    return dict(type="HubBackbone", architecture=architecture(*description, **settings))


STAGED = dict(
    resnet=dict(type="KMaXResNet", depth=18, base_channels=8, stem_channels=8),
    mobilenet=dict(type="KMaXMobileNetV2"),
    convnext=dict(type="KMaXConvNeXt", arch=dict(depths=[1] * 4, channels=[8] * 4)),
    max_s=dict(type="MaXS"),
    deeplab2=dict(type="DeepLab2ResNet50"),
    timm_resnet=hub("timm", "test_resnet"),
    timm_convnext=hub("timm", "test_convnext"),
    timm_efficientnet=hub("timm", "test_efficientnet"),
    transformers_resnet=hub("transformers", "resnet", **TINY_STAGES),
    transformers_convnext=hub("transformers", "convnext", **TINY_STAGES),
)


def trains(module):
    return {one.requires_grad for one in module.parameters()}


def live_norms(module):
    module.train()
    return [one for one in module.modules() if isinstance(one, _BatchNorm) and one.training]


@pytest.mark.parametrize("name", STAGED)
def test_the_first_stages_maps_are_fixed_and_the_others_train(name):
    backbone = stirred(build(STAGED[name], frozen_stages=2))
    image = torch.randn(2, 3, 33, 33)
    backbone.eval()
    expected = backbone(image)
    backbone.train()
    maps = backbone(image)
    assert [one.requires_grad for one in maps] == [False, False, True, True]
    torch.testing.assert_close(maps[:2], expected[:2])
    assert all(one.weight.requires_grad for one in live_norms(backbone))
    require_inert(STAGED[name] | dict(frozen_stages=2, norm_eval=True), "backbone", "mmdet")


def test_0_freezes_nothing_of_our_convnext_as_in_mmpretrain():
    assert trains(build(STAGED["convnext"], frozen_stages=0)) == {True}
    assert trains(build(STAGED["convnext"], frozen_stages=4)) == {False}


@pytest.mark.parametrize("name", [name for name in STAGED if name != "convnext"])
def test_0_is_the_stem_and_4_is_everything(name):
    with torch.device("meta" if name in ("mobilenet", "max_s", "deeplab2") else "cpu"):
        none, stem, first, every = (build(STAGED[name], frozen_stages=n) for n in (-1, 0, 1, 4))
    counts = [sum(not one.requires_grad for one in own.parameters()) for own in (none, stem, first)]
    assert counts[0] < counts[1] < counts[2]
    assert next(none.parameters()).requires_grad and not next(stem.parameters()).requires_grad
    assert trains(every) == {False} and not live_norms(every)


@pytest.mark.parametrize("name", ["resnet", "mobilenet", "max_s", "deeplab2", "timm_resnet"])
def test_norm_eval_fixes_the_statistics_but_not_the_weights_even_with_sync_bn(name):
    with torch.device("meta"):
        backbone = convert_sync_batchnorm(build(STAGED[name], norm_eval=True))
    assert trains(backbone) == {True} and not live_norms(backbone)


@pytest.mark.parametrize(
    "vit", [hub("timm", "test_vit"), hub("transformers", "dinov2", **TINY_VIT)]
)
@pytest.mark.parametrize("count", [0, 2])
def test_a_plain_vits_stages_are_its_blocks(vit, count):
    backbone = build(vit, frozen_stages=count)
    blocks = [trains(one) for one in backbone.network.stages()]
    assert blocks == [{index >= count} for index in range(len(blocks))]
    assert not next(backbone.parameters()).requires_grad


@pytest.mark.parametrize("name", ["resnet", "mobilenet", "timm_resnet"])
def test_too_many_stages_are_refused(name):
    with pytest.raises(InputError, match=r"`frozen_stages` is 5, .* 1 to 4"):
        build(STAGED[name], frozen_stages=5)


@pytest.mark.parametrize(("stages", "blocks"), [(None, 4), (-1, 0), (0, 1), (2, 7)])
def test_it_overrules_the_mobilenet_bases_frozen_blocks(stages, blocks):
    model = build_model(MOBILENET, {"model.backbone.frozen_stages": stages})
    assert [trains(one) for one in model.backbone.features] == [{n >= blocks} for n in range(18)]


@pytest.mark.parametrize("place", ["model.backbone", "model.backbone.detail"])
def test_it_overrules_the_frozen_detail_of_the_dinov2_base(place):
    parts = dict(vit=PARTS["vit"], detail=PARTS["detail"] | dict(frozen=True))
    options = {f"model.backbone.{name}": dict(part, _delete_=True) for name, part in parts.items()}
    options |= {f"{place}.frozen_stages": 1, f"{place}.norm_eval": True}
    backbone = build_model(BASE, options).backbone
    maps = backbone.train()(torch.randn(2, 3, *SIZE))
    assert [one.requires_grad for one in maps] == [False, True, True, True]
    assert not set(live_norms(backbone)) & set(backbone.detail.modules()) and backbone.vit.frozen


def test_the_fast_forms_and_checkpointing_give_the_plain_gradients(monkeypatch):
    settings = dict(type="MaXS", drop_path_rate=0, frozen_stages=1, norm_eval=True)
    fast, image = stirred(build(settings)), torch.randn(2, 3, 33, 33)
    monkeypatch.setattr("mmkmax.models.backbones.max_s.make_lean", lambda _: None)
    plain = build(settings)
    plain.load_state_dict(fast.state_dict())
    checkpoint_blocks(fast)
    for backbone in (fast, plain):
        backbone.train()(image)[-1].square().mean().backward()
    for found, expected in zip(fast.parameters(), plain.parameters()):
        torch.testing.assert_close(found.grad, expected.grad)
    torch.testing.assert_close(fast.state_dict(), plain.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("rules", "fixed"),
    [
        (dict(backbone_lr_mult=0), "backbone."),
        (dict(custom_keys={"backbone.layer2": dict(lr_mult=0)}), "backbone.layer2."),
    ],
)
def test_a_rate_of_0_changes_nothing_whatever_the_scheduler_does(rules, fixed):
    model = small_model({"model.with_cp": True})
    before = copy.deepcopy(model.state_dict())
    settings = dict(optimizer=dict(type="AdamW", lr=0.1, weight_decay=0.1), paramwise_cfg=rules)
    wrapper = build_optim_wrapper(model, dict(settings, constructor="KMaXOptimWrapperConstructor"))
    for group in wrapper.param_groups:
        group["lr"] = max(group["lr"], 0.01)
    losses = model.eval().train().loss(torch.randn(2, 3, *SIZE), striped_samples(2))
    wrapper.update_params(sum(losses.values()))
    for key, value in model.backbone.state_dict(prefix="backbone.").items():
        assert torch.equal(value, before[key]) == key.startswith(fixed), key

"""Backbones by name. The real ones are downloaded; the others are tiny, in folders."""

import json
import shutil
import socket

import pytest
import timm
import torch
import transformers
from timm.models._hub import save_for_hf

from mmkmax.apis import (
    evaluate_model,
    load_config,
    load_model,
    save_model,
    train_model,
)
from mmkmax.deployment.fusion import fold_batch_norms, fuse_cpu_convolutions
from mmkmax.errors import InputError
from mmkmax.fitting.writer import write_config
from mmkmax.models.backbones import HubBackbone
from tests.support import R50, SIZE, SMALL, build_model, relative_error, stirred, striped_samples

DINO, RESNET = "facebook/dinov2-small", "timm/resnet18.a1_in1k"
TINY_VIT = dict(hidden_size=32, num_hidden_layers=3, num_attention_heads=2, intermediate_size=32)
PLAIN_HEAD = {
    "model.head.pixel_decoder.blocks": ["PlainConvBlock"] * 4,
    "model.head.cluster_decoder.depths": [0, 0, 0],
    "model.head.criterion.loss_instance.num_samples": 64,
}
TINY_STAGES = dict(depths=[1, 1, 1, 1], hidden_sizes=[8, 16, 24, 32])


def named(name, **settings):
    return {"model.backbone": dict(_delete_=True, type="HubBackbone", name=str(name), **settings)}


def architecture(library, kind, **settings):
    return dict(library=library, kind=kind, settings=settings, mean=[0.5] * 3, std=[0.5] * 3)


def vit_folder(folder):
    config = transformers.Dinov2Config(**TINY_VIT, image_size=56)
    transformers.Dinov2Model(config).save_pretrained(folder)
    inputs = dict(image_mean=[0.2, 0.4, 0.6], image_std=[0.1, 0.2, 0.3])
    (folder / "preprocessor_config.json").write_text(json.dumps(inputs))
    return folder


def timm_folder(folder):
    save_for_hf(timm.create_model("test_resnet"), folder, safe_serialization=True)
    return folder


def test_a_timm_model_gives_the_librarys_own_maps():
    backbone, image = HubBackbone(RESNET).eval(), torch.randn(1, 3, *SIZE)
    backbone.init_weights()
    theirs = timm.create_model(f"hf-hub:{RESNET}", pretrained=True, features_only=True).eval()
    assert all(map(torch.equal, backbone(image), theirs(image)[1:]))
    assert (backbone.out_channels, backbone.strides) == ([64, 128, 256, 512], [4, 8, 16, 32])
    assert backbone.mean == pytest.approx([123.675, 116.28, 103.53])


def test_dinov2_gives_the_librarys_own_maps():
    backbone, image = HubBackbone(DINO, frozen=True), torch.randn(1, 3, 56, 84)
    backbone.init_weights()
    theirs = transformers.AutoBackbone.from_pretrained(DINO, out_indices=[8, 12])
    torch.testing.assert_close(backbone.network(image), list(theirs(image).feature_maps))
    assert backbone.out_channels == [768] and not backbone.network.training
    assert not any(one.requires_grad for one in backbone.parameters())


@pytest.mark.parametrize("stride", [8, 16])
def test_each_token_is_centred_on_the_pixel_that_labels_it(stride):
    backbone = HubBackbone(
        architecture=architecture("transformers", "dinov2", **TINY_VIT), stride=stride
    )
    backbone.network.forward = lambda x: [torch.nn.functional.avg_pool2d(x, 14)]
    (tokens,) = backbone(torch.arange(97.0).expand(1, 3, 65, 97))
    inner = torch.arange(0.0, 97, stride)[1:-1]
    torch.testing.assert_close(tokens[0, 0, 2, 1:-1], inner, atol=0.51, rtol=0)


@pytest.mark.parametrize(
    "described",
    [
        architecture("timm", "test_vit"),
        architecture("timm", "test_convnext"),
        architecture("timm", "test_efficientnet"),
        architecture("timm", "swin_tiny_patch4_window7_224", embed_dim=24, depths=[1, 1, 1, 1]),
        architecture("transformers", "vit", **TINY_VIT),
        architecture("transformers", "dinov2_with_registers", **TINY_VIT),
        architecture("transformers", "convnext", **TINY_STAGES),
        architecture("transformers", "resnet", **TINY_STAGES),
    ],
    ids=lambda one: one["kind"],
)
def test_every_weight_that_trains_gets_a_gradient_at_any_size(described):
    backbone = dict(_delete_=True, type="HubBackbone", architecture=described)
    model = build_model(SMALL, {"model.backbone": backbone, "model.with_cp": True})
    for size in (SIZE, (90, 64)):
        image = torch.randn(2, 3, *size)
        sum(model.loss(image, striped_samples(2, size)).values()).backward()
    assert all(one.grad is not None for one in model.parameters() if one.requires_grad)
    assert [one.shape[2] for one in model.extract_feat(torch.randn(2, 3, *SIZE))] == [17, 9, 5, 3]
    assert any("forward" in vars(part) for part in model.backbone.modules())  # recomputed


@pytest.mark.parametrize("base", [R50, f"{SMALL}_semantic", "kmax-deeplab_mobilenet-v2_small"])
def test_the_name_is_the_only_setting_for_each_head(base, tmp_path):
    model = build_model(base, named(vit_folder(tmp_path)))
    assert model.data_preprocessor.mean.flatten().tolist() == pytest.approx([51, 102, 153])
    assert model.eval()(torch.randn(1, 3, *SIZE))[1].shape[2:] == (17, 25)


@pytest.mark.parametrize("kind", ["resnet18", "resnet14t"])
def test_timms_resnets_fold_and_fuse_without_a_change(kind):
    backbone = stirred(HubBackbone(architecture=architecture("timm", kind), stages=3)).eval()
    image = torch.randn(1, 3, 65, 97)
    with torch.no_grad():
        expected = backbone(image)
        fold_batch_norms(backbone), fuse_cpu_convolutions(backbone)
        assert max(map(relative_error, backbone(image), expected)) < 1e-5
    assert sum(isinstance(one, torch.nn.BatchNorm2d) for one in backbone.modules()) <= 1


@pytest.mark.parametrize("folder_of", [vit_folder, timm_folder])
def test_a_trained_model_needs_neither_its_source_nor_a_network(
    folder_of, project, tmp_path, monkeypatch
):
    source = folder_of(tmp_path / "source")
    options = named(source) | PLAIN_HEAD | {"size": SIZE, "train_cfg.max_iters": 2}
    options |= {"train_dataloader.batch_size": 2, "param_scheduler.warmup": 1, "zoom": 1.2}
    write_config(SMALL, project.data, project.data, tmp_path / "mine.py", options=options)
    train_model("mine.py", "run")
    shutil.rmtree(source)
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it used the network"))

    for steps in (3, 4):  # the record outlives a resumed run
        last = train_model(
            load_config("mine.py", {"train_cfg.max_iters": steps}), "run", resume=True
        )
    assert "PQ" in evaluate_model("mine.py", last)
    save_model("mine.py", last, "saved")
    assert str(source) not in (tmp_path / "saved/config.json").read_text()
    image = torch.randn(1, 3, *SIZE)
    trained, saved = load_model("mine.py", last), load_model("saved")
    torch.testing.assert_close(saved(image), trained(image))
    assert saved.data_preprocessor.std.equal(trained.data_preprocessor.std)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (dict(name="./absent"), "no folder"),
        (dict(name="resnet19"), "none of timm's"),
        (dict(name=RESNET, blocks=[1]), "plain ViT"),
        (dict(name=DINO, blocks=[13]), "from 1 to 12"),
        (dict(name=RESNET, init_cfg=dict(type="Pretrained")), "no `init_cfg`"),
        (dict(architecture=architecture("transformers", "gpt2")), "not a backbone for images"),
        (
            dict(architecture=architecture("transformers", "vit_mae", **TINY_VIT, mask_ratio=0.0)),
            "at random|cannot serve",
        ),
        (dict(architecture=architecture("timm", "hf-hub:a/b")), "has no model"),
        (
            dict(architecture=architecture("timm", "test_resnet", checkpoint_path="x")),
            "not a setting",
        ),
    ],
)
def test_what_cannot_serve_is_refused_with_its_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        HubBackbone(**settings)


def test_a_record_cannot_choose_code_to_fetch():
    chosen = dict(attn_implementation="a/b", _attn_implementation="a/b", auto_map=dict(a="b"))
    backbone = HubBackbone(architecture=architecture("transformers", "vit", **TINY_VIT, **chosen))
    config = backbone.network.model.config
    assert config._attn_implementation == "sdpa" and not hasattr(config, "auto_map")


def test_a_saved_model_may_not_name_a_backbone():
    from mmkmax.saved_model.safe_settings import require_inert

    with pytest.raises(InputError, match="outside the model"):
        require_inert(dict(type="HubBackbone", name="resnet18"), "backbone", "mmdet")


def test_a_folders_weights_are_loaded(tmp_path):
    theirs = transformers.AutoModel.from_pretrained(vit_folder(tmp_path)).embeddings
    backbone = HubBackbone(str(tmp_path))
    backbone.init_weights()
    assert (
        relative_error(
            backbone.network.model.embeddings.position_embeddings, theirs.position_embeddings
        )
        == 0
    )


def test_a_damaged_download_of_a_backbone_is_fetched_again(tmp_path, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    first, second = HubBackbone(RESNET, stages=2), HubBackbone(RESNET, stages=2)
    first.init_weights()
    (path,) = tmp_path.glob("*/snapshots/*/model.safetensors")
    content = path.read_bytes()
    path.write_bytes(content[:20_000].ljust(len(content), b"\0"))
    second.init_weights()
    torch.testing.assert_close(second.state_dict(), first.state_dict())

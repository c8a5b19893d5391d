from argparse import Namespace
from pathlib import Path
from unittest.mock import patch

import pytest
import torch
import torchvision
from mmpretrain.models import ConvNeXt, MobileNetV3

from mmkmax.apis import load_config
from mmkmax.errors import InputError
from tests.support import R50, SMALL, build_model


def initialised(name, checkpoint):
    """The named config's backbone, under the small head, initialised from a file."""
    cfg = load_config(R50.replace("r50", name))
    backbone = dict(cfg.model.backbone, _delete_=True)
    backbone["init_cfg"] = dict(type="Pretrained", checkpoint=checkpoint)
    model = build_model(
        SMALL, {"model.backbone": backbone, "model.head.in_channels": cfg.model.head.in_channels}
    )
    model.init_weights()
    return model.backbone


def mmpretrain_layout(backbone):
    state = {f"backbone.{key}": value for key, value in backbone.state_dict().items()}
    return dict(meta={}, state_dict=state | {"head.fc.bias": torch.zeros(9)})


def assert_loaded(backbone, source):
    for key, value in backbone.named_parameters():
        assert torch.equal(value, source.state_dict()[key]), key


def test_torchvision_resnet():
    source = torchvision.models.resnet50()
    torch.save(source.state_dict(), "resnet.pth")
    assert_loaded(initialised("r50", "resnet.pth"), source)


@pytest.mark.parametrize("layout", ["official", "mmpretrain"])
def test_convnext(layout):
    source = ConvNeXt("tiny")
    official = {
        key.replace("depthwise_conv", "dwconv").replace("pointwise_conv", "pwconv"): value
        for key, value in source.state_dict().items()
    }
    trained = dict(model=official | {"head.bias": torch.zeros(9)}, epoch=29, args=Namespace(lr=0.1))
    torch.save(trained if layout == "official" else mmpretrain_layout(source), "c.pth")
    assert_loaded(initialised("convnext-t", "c.pth"), source)


def test_mobilenet_and_max_s():
    from mmkmax.models.backbones import MaXS

    for name, source in (("mobilenet-v3", MobileNetV3("large")), ("max-s", MaXS())):
        torch.save(mmpretrain_layout(source), "source.pth")
        assert_loaded(initialised(name, "source.pth"), source)


def test_official_swin():
    state = {
        "patch_embed.proj.weight": torch.randn(96, 3, 4, 4),
        "layers.0.blocks.0.attn.qkv.bias": torch.randn(288),
    }
    torch.save(dict(model=state), "swin.pth")
    backbone = initialised("swin-t", "swin.pth")
    assert torch.equal(backbone.patch_embed.projection.weight, state["patch_embed.proj.weight"])
    assert torch.equal(
        backbone.stages[0].blocks[0].attn.w_msa.qkv.bias, state["layers.0.blocks.0.attn.qkv.bias"]
    )


@pytest.mark.parametrize("name", ["r50", "convnext-t", "swin-t"])
def test_a_file_that_matches_nothing_is_refused(name):
    torch.save({"other.weight": torch.ones(1)}, "other.pth")
    with pytest.raises(InputError, match=r"other\.pth: no key matches"):
        initialised(name, "other.pth")


def test_a_partial_file_names_what_it_lacks():
    state = torchvision.models.resnet50().state_dict()
    del state["layer2.0.conv1.weight"], state["layer4.2.bn3.running_var"]
    torch.save(state, "partial.pth")
    with patch("mmkmax.models.backbones.pretrained.print_log") as log:
        initialised("r50", "partial.pth")
    assert log.call_args.args[0].endswith("lacks layer2.0.conv1.weight, layer4.2.bn3.running_var")


def test_a_downloaded_file_goes_through_the_safe_loader(monkeypatch):
    class Touch:
        def __reduce__(self):
            return Path.touch, (Path("ran"),)

    cache = Path("home/hub/checkpoints")
    cache.mkdir(parents=True)
    monkeypatch.setenv("TORCH_HOME", "home")
    torch.save(Touch(), cache / "cached.pth")  # so nothing is fetched
    with pytest.raises(InputError, match="would run code"):
        initialised("r50", "http://127.0.0.1/cached.pth")
    assert not Path("ran").exists()

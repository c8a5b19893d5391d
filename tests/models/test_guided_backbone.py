"""A frozen ViT's tokens, made once for an image and resampled for its crops."""

import copy
import json
import shutil
from unittest.mock import Mock

import numpy as np
import pytest
import torch
from mmengine.dataset import Compose

from mmkmax.datasets.transforms.stock import adapt_pipeline
from mmkmax.deployment.graph_cache import fingerprint
from mmkmax.errors import InputError
from mmkmax.models.backbones import GuidedBackbone
from mmkmax.structures import resolve_classes
from tests.models.test_hub_backbone import (
    TINY_STAGES,
    TINY_VIT,
    architecture,
    timm_folder,
    vit_folder,
)
from tests.support import build_model, load_json, named_classes, run, segments

BASE = "kmax-deeplab_dinov2-s_small"
PARTS = dict(
    vit=dict(type="HubBackbone", architecture=architecture("transformers", "dinov2", **TINY_VIT)),
    detail=dict(
        type="HubBackbone",
        architecture=architecture("transformers", "resnet", **TINY_STAGES),
        stages=2,
    ),
)
CROP = dict(type="ScaleJitterCrop", size=(257, 321), crop=(97, 97), with_context=True)
FLIP = dict(type="PanopticFlip", vertical_prob=0.5, transpose_prob=0.5)


class Ramps:
    """Two images whose red and green say where a pixel is, and whose blue says which it is of."""

    classes = resolve_classes(named_classes("a", "b", things="b"))

    def __init__(self, *steps):
        self.pipeline = Compose([*steps, dict(type="PackPanopticInputs")])
        adapt_pipeline(self.pipeline.transforms, test_mode=False)

    def __len__(self):
        return 2

    def get_data_info(self, index):
        rows, columns = np.mgrid[:400, :500]
        image = np.stack([np.full_like(rows, 200 * index), rows // 2, columns // 2], 2)
        labels = segments(1 + (rows // 60 + columns // 60) % 2, [0, 1])
        return dict(img=image.astype(np.uint8), segments=labels, img_path=str(index))

    def sample(self):
        return self.pipeline(self.get_data_info(0) | dict(dataset=self))


def colour_vit(backbone):
    """Its tokens are the colours of the pixels that they are centred on."""
    backbone.vit.forward = lambda x: (127.5 * x[:, :, ::16, ::16] + 127.5,)
    return backbone


@pytest.mark.parametrize(
    "steps",
    [
        [CROP | dict(scale_range=(0.7, 1.4)), FLIP],
        [CROP | dict(scale_range=(0.9, 1.1), zoom=3), FLIP],
        [CROP | dict(scale_range=(1, 2)), FLIP, dict(type="PanopticCopyPaste")],
        [CROP | dict(scale_range=(0.2, 0.3)), FLIP],  # less than the crop
    ],
)
@pytest.mark.parametrize("sees_flips", [False, True])
def test_tokens_follow_the_crop_through_scales_flips_tiles_and_pasting(steps, sees_flips):
    np.random.seed(0)
    backbone = colour_vit(GuidedBackbone(**PARTS, sees_flips=sees_flips))
    data, errors = Ramps(*steps), []
    for _ in range(12):
        packed = data.sample()
        tokens = backbone.guide(torch.zeros(1, 3, 97, 97), [packed["data_samples"]])
        expected = packed["inputs"].flip(0)[:, ::16, ::16]
        found = tokens[0, :, : expected.shape[1], : expected.shape[2]]
        errors.append((found - expected).abs().amax(0).flatten())
    assert (torch.cat(errors) < 2.5).float().mean() > 0.95  # the rest are next to the padding


@pytest.mark.parametrize(
    ("step", "is_kept"), [("mmdet.RandomFlip", False), ("mmdet.Brightness", True)]
)
def test_after_a_stock_step_that_moves_pixels_the_vit_runs_on_the_crop(step, is_kept):
    data = Ramps(dict(type="LoadPanopticLabels"), CROP, dict(type=step, prob=1.0))
    assert ("contexts" in data.sample()["data_samples"]) == is_kept


def whole_sample(size=(257, 321)):
    return Ramps(CROP | dict(size=size, crop=None, scale_range=(1, 1))).sample()


def test_training_gets_the_tokens_that_prediction_does():
    backbone, packed = GuidedBackbone(**PARTS), whole_sample()
    image = (packed["inputs"].flip(0)[None] - 127.5) / 127.5
    trained_on = backbone.guide(image, [packed["data_samples"]])
    torch.testing.assert_close(trained_on, backbone.guide(image), atol=5e-3, rtol=0)


def test_a_vit_that_sees_flips_gives_training_the_tokens_of_each_mirror_image():
    np.random.seed(0)
    backbone = GuidedBackbone(**PARTS, sees_flips=True)
    data = Ramps(CROP | dict(size=(97, 97), crop=None, scale_range=(1, 1)), FLIP)
    square = data.get_data_info(0)
    square["img"] = square["img"][:97, :97].copy()
    square["segments"] = square["segments"].with_ids(square["segments"].ids[:97, :97].copy())
    for _ in range(40):
        packed = data.pipeline(dict(square, dataset=data))
        image = (packed["inputs"].flip(0)[None] - 127.5) / 127.5
        trained_on = backbone.guide(image, [packed["data_samples"]])
        torch.testing.assert_close(trained_on, backbone.guide(image), atol=5e-3, rtol=0)
    assert len([*backbone.tokens.cache.folder.iterdir()]) == 8
    uses = backbone.tokens.cache.take_uses()
    assert len(uses) == 40 and sum(use.seconds > 0 for use in uses) == uses[-1].variants == 8


def test_the_cache_is_keyed_by_all_that_the_tokens_depend_on(tmp_path):
    def files_after(backbone, sample):
        backbone.train().guide(torch.zeros(1, 3, 257, 321), [sample])
        return len(list((tmp_path / "torch/hub/mmkmax/features").iterdir()))

    backbone, sample = GuidedBackbone(**PARTS), whole_sample()["data_samples"]
    assert files_after(backbone, sample) == files_after(copy.deepcopy(backbone), sample) == 1
    assert files_after(backbone, whole_sample((225, 289))["data_samples"]) == 2
    sample.contexts[0].pixels[5, 5] += 1
    assert files_after(backbone, sample) == 3
    with torch.autocast("cpu", torch.bfloat16):
        assert files_after(backbone, sample) == 4
    for count, change in enumerate((dict(blocks=[1, 3]), dict(stride=20)), 5):
        other = GuidedBackbone(**PARTS | dict(vit=PARTS["vit"] | change))
        other.load_state_dict(backbone.state_dict())
        assert files_after(other, sample) == count
    next(backbone.vit.parameters()).data += 1
    assert files_after(backbone, sample) == 7


def test_the_weights_are_hashed_again_after_loading_but_not_at_each_step():
    backbone, samples = GuidedBackbone(**PARTS), [whole_sample()["data_samples"]]
    backbone.vit.digest = Mock(wraps=backbone.vit.digest)
    for step in range(5):
        if step == 3:
            backbone.load_state_dict(backbone.state_dict())
        backbone.train().guide(torch.zeros(1, 3, 257, 321), samples)
    assert backbone.vit.digest.call_count == 2


def test_a_run_is_the_same_with_and_without_a_cache():
    cached, plain = GuidedBackbone(**PARTS), GuidedBackbone(**PARTS, cache_gb=0)
    plain.load_state_dict(cached.state_dict())
    arguments = torch.zeros(1, 3, 97, 97), [Ramps(CROP).sample()["data_samples"]]
    assert all(torch.equal(one.guide(*arguments), plain.guide(*arguments)) for one in [cached] * 2)


@pytest.mark.parametrize(
    "change", [dict(vit=PARTS["vit"] | dict(frozen=False)), dict(vit=PARTS["detail"])]
)
def test_a_vit_that_is_not_plain_and_frozen_is_refused(change):
    with pytest.raises(InputError, match="frozen plain ViT"):
        GuidedBackbone(**PARTS | change)


@pytest.mark.parametrize(("sees_flips", "runs"), [(False, 1), (True, 4)])
def test_with_flips_the_vit_runs_once_unless_it_is_to_see_them(sees_flips, runs):
    options = {
        "model.classes": named_classes("a", "b", things="b"),
        "model.backbone": dict(
            _delete_=True, type="GuidedBackbone", sees_flips=sees_flips, **PARTS
        ),
        "flips": ["horizontal", "vertical"],
    }
    model, calls = build_model(BASE, options).eval(), []
    model.backbone.vit.register_forward_hook(lambda *_: calls.append(1))
    assert model(torch.randn(1, 3, 65, 97))[1].shape[2:] == (17, 25) and len(calls) == runs


def test_a_converted_graph_is_not_reused_once_the_vit_is_to_see_flips():
    plain, seeing = (GuidedBackbone(**PARTS, sees_flips=one) for one in (False, True))
    seeing.load_state_dict(plain.state_dict())
    assert fingerprint(plain) != fingerprint(seeing)
    seeing.sees_flips = False
    assert fingerprint(plain) == fingerprint(seeing)


def test_the_base_trains_from_the_commands_and_then_saves_and_exports_alone(project, tmp_path):
    import onnx

    sources = vit_folder(tmp_path / "vit"), timm_folder(tmp_path / "detail")
    options = [f"model.backbone.detail.name={sources[1]}", "model.backbone.sees_flips=True"]
    options += ["model.backbone.vit.blocks=[1]", "train_cfg.max_iters=4", "crop=(65,65)"]
    options += ["model.head.kmeans_decoder.depths=[0,1]", "model.head.cluster_decoder.jumps=1"]
    data = tmp_path / "data"
    assert run("import-dataset", project.data.annotations.parent, "--out", data) == 0
    new = "--base", BASE, "--data", data, "--backbone", sources[0], "--out", "mine.py"
    new += "--cfg-options", *options
    assert run("new-config", *new) == run("train", "mine.py", "--work-dir", "run") == 0
    cached = [*(tmp_path / "torch/hub/mmkmax/features").iterdir()]
    images = len(load_json("data/train.json")["images"])
    assert images < len(cached) <= 2 * images  # each image and its mirror, whatever the crops were
    for source in sources:
        shutil.rmtree(source)
    assert run("save-model", "mine.py", "run/iter_4.pth", "saved") == 0
    assert run("export", "saved", "net.onnx") == 0
    settings = json.loads(onnx.load("net.onnx").metadata_props[-1].value)
    assert settings["mean"] == pytest.approx([51, 102, 153])  # the ViT's, and not the config's

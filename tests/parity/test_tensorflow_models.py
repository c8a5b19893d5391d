import shutil

import numpy as np
import pytest
import torch

from mmkmax.apis import load_config
from mmkmax.models.building import build
from mmkmax.weights.deeplab2 import convert_state
from mmkmax.weights.published import ADE20K_1281, CITYSCAPES, COCO, config_name
from tests.parity import case, normalized, write_tf_checkpoint
from tests.support import build_model, relative_error

CONFIGS = {
    "tf_coco_max-s": config_name("max-s_tf", COCO),
    "tf_coco_convnext-t": config_name("convnext-t_tf", COCO),
    "tf_cityscapes_r50": config_name("r50_tf", CITYSCAPES),
    "tf_ade20k_r50": config_name("r50_tf", ADE20K_1281),
}


@pytest.fixture(autouse=True)
def _undrawn_weights(monkeypatch):
    """They are all replaced, and drawing them takes seconds."""
    monkeypatch.setattr(torch.nn.init, "trunc_normal_", lambda tensor, **_: tensor)
    yield
    shutil.rmtree("case")


def assert_close(found, expected):
    assert found.shape == expected.shape
    assert relative_error(found.cpu(), torch.from_numpy(expected)) <= 5e-3


@pytest.mark.parametrize("name", CONFIGS)
@torch.no_grad()
def test_outputs_auxiliary_logits_and_semantic_result(name, device):
    arrays, model = case(name), build_model(CONFIGS[name]).eval()
    model.load_state_dict(convert_state(write_tf_checkpoint(name, "case"), model))
    image, count = normalized(arrays["image"]).to(device), len(model.to(device).classes)

    class_logits, mask_logits = model(image, mode="tensor")
    assert_close(class_logits[..., [*arrays["label_of_logit"], count]], arrays["class_logits"])
    assert_close(mask_logits, arrays["mask_logits"])

    auxiliary = model.head.auxiliary_head(model.extract_feat(image))[..., ::4, ::4]
    void_first = [*range(count, auxiliary.shape[1]), *range(count)]
    assert_close(auxiliary[:, void_first], arrays["semantic_logits"])

    semantic = model(image, mode="predict")[0].pred_sem_seg.sem_seg[0].cpu().numpy()
    assert np.mean(semantic == arrays["semantic"]) >= 0.995


@torch.no_grad()
def test_max_s_starts_from_imagenet_weights(device):
    arrays = case("tf_imagenet_max-s")
    cfg = load_config(config_name("max-s", CITYSCAPES)).model.backbone
    cfg.init_cfg.checkpoint = write_tf_checkpoint("tf_imagenet_max-s", "case")
    backbone = build(cfg).eval()
    backbone.init_weights()
    outputs = backbone.to(device)(normalized(arrays["image"]).to(device))
    assert len(outputs) == 5
    for index, output in enumerate(outputs):
        assert_close(output[:, :16], arrays[f"probe_backbone_{index}"])

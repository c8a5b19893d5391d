"""Unlike families of MMDetection, shrunk, from `new-config` to `compare`."""

import csv
from pathlib import Path

import pytest
import timm
import torch
from mmengine.dataset import pseudo_collate
from mmengine.registry import DATASETS, MODELS, init_default_scope
from timm.models._hub import save_for_hf

from benchmarks.stock_families import shorten
from mmkmax.apis import load_config
from mmkmax.configuration.parts import parts_of
from mmkmax.errors import InputError
from mmkmax.fitting.baselines import fitted_choices
from mmkmax.fitting.profile import Profile
from mmkmax.fitting.writer import write_config
from mmkmax.measuring.comparison import measure
from mmkmax.measuring.standings import Standings
from tests.support import CITYSCAPES, SMALL, load_json, run

MASK_RCNN = "mmdet::mask_rcnn/mask-rcnn_r50_fpn_1x_coco.py"
PANOPTIC_FPN = "mmdet::panoptic_fpn/panoptic-fpn_r50_fpn_1x_coco.py"
RTMDET = "mmdet::rtmdet/rtmdet-ins_tiny_8xb32-300e_coco.py"
NARROW = "in_channels", "out_channels", "feat_channels", "conv_out_channels", "fc_out_channels"


@pytest.fixture(scope="module")
def backbone(tmp_path_factory):
    folder, settings = tmp_path_factory.mktemp("backbone"), dict(channels=(8, 16, 24, 40))
    model = timm.create_model("resnet10t", **settings)
    model.pretrained_cfg["mean"] = 0.5, 0.5, 0.5
    save_for_hf(model, folder, model_args=settings, safe_serialization=True)
    return str(folder)


def written(project, base, size=(65, 97), **settings):
    options = dict(size=size) | settings.pop("options", {})
    data = project.data
    choices = write_config(base, data, data, Path("peer.py"), options=options, **settings)
    return load_config("peer.py"), {key: value for key, value, _ in choices}


@pytest.mark.parametrize(
    ("base", "blank"),
    [
        (MASK_RCNN, {"PQ", "mIoU"}),
        ("mmdet::solov2/solov2-light_r18_fpn_ms-3x_coco.py", {"PQ", "mIoU"}),
        (PANOPTIC_FPN, {"AP"}),
        (RTMDET, {"PQ", "mIoU"}),
    ],
    ids=["mask_rcnn", "solov2", "panoptic_fpn", "rtmdet"],
)
def test_a_family_trains_and_is_scored(project, backbone, base, blank):
    cfg, _ = written(project, base, backbone=None if base == RTMDET else backbone)
    for keys, part, _, name in parts_of(cfg) if base != RTMDET else ():
        if name and keys[0] == "model":
            part.update({key: 32 for key in NARROW if part.get(key) in (256, 1024)})
    cfg.test_dataloader.dataset.indices = 1
    cfg.dump("peer.py")
    shorten("peer.py")
    assert run("train", "peer.py", "--work-dir", "run") == 0
    assert run("test", "peer.py", "run/iter_2.pth", "--work-dir", "run", "--report") == 0
    figures = load_json("run/metrics.json")
    assert {key for key in ("PQ", "PQ_th", "mIoU", "AP") if figures.get(key) is None} == blank

    standings = Standings(["scenes"])
    result = measure("peer.py", "run/iter_2.pth", "peer.py", None, "cpu", explain=True)
    for name in "ab":
        standings.add("scenes", name, result)
    standings.write(Path())
    with Path("comparison.csv").open() as file:
        row = next(csv.DictReader(file))
    assert {key for key, value in row.items() if not value} == blank
    assert row["training steps"] == "2" and float(row["multiply-adds, G"]) > 0
    figures = {"PQ", "PQ_th", "mIoU", "AP"} & row.keys() - blank
    assert {row[0] for row in standings.differences()[1:]} == figures
    assert {row[0] for row in standings.intervals()[1:]} == {*figures, "latency, ms"}


def test_an_instance_model_has_the_things_alone(project):
    cfg, _ = written(project, "mmdet::htc/htc_r50_fpn_1x_coco.py", fitted=True)
    head = cfg.model.roi_head
    assert {one.num_classes for one in (*head.bbox_head, *head.mask_head)} == {3}
    assert head.semantic_head.num_classes == 6 and cfg.default_hooks.checkpoint.save_best == "AP"
    with pytest.raises(InputError, match="no class is a thing"):
        written(project, MASK_RCNN, labels=dict(stuff=["ball", "box", "star"]))


def test_scales_keep_their_proportions(project):
    cfg, choices = written(project, RTMDET, size=(129, 193))
    steps = {step.type: step for step in cfg.train_dataloader.dataset.pipeline}
    assert choices["size"] == (128, 192)
    assert steps["CachedMosaic"].img_scale == steps["RandomCrop"].crop_size == (192, 128)
    assert steps["RandomResize"].scale == (384, 256)  # of four images
    later = cfg.custom_hooks[1].switch_pipeline
    assert later[3].scale == cfg.test_dataloader.dataset.pipeline[1].scale == (192, 128)


@pytest.mark.parametrize(
    "base",
    [
        "mmseg::mask2former/mask2former_r50_8xb2-160k_ade20k-512x512.py",
        "mmseg::deeplabv3plus/deeplabv3plus_r18-d8_4xb2-80k_cityscapes-512x1024.py",
    ],
    ids=["mask2former", "deeplabv3plus"],
)
def test_a_semantic_peer_gets_the_size_and_the_backbone(project, backbone, base):
    cfg, choices = written(project, base, backbone=backbone)
    assert choices["model.data_preprocessor.mean"] == [127.5] * 3
    assert cfg.custom_imports.imports == ["mmdet.models"] * ("mask2" in base) + ["mmkmax"]
    init_default_scope("mmseg")
    model, dataset = MODELS.build(cfg.model), DATASETS.build(cfg.train_dataloader.dataset)
    batch = model.data_preprocessor(pseudo_collate([dataset[0], dataset[1]]), True)
    assert batch["inputs"].shape[2:] == (64, 96)
    with torch.no_grad():
        logits = model.eval().encode_decode(batch["inputs"], [dict(img_shape=(64, 96))] * 2)
    assert logits.shape == (2, 6, 64, 96)


@pytest.mark.parametrize("base", [SMALL, CITYSCAPES])
def test_our_bases_take_a_backbone_too(project, backbone, base):
    cfg, _ = written(project, base, backbone=backbone)
    assert cfg.model.backbone == dict(type="HubBackbone", name=backbone) and cfg.size == (65, 97)
    with torch.no_grad():
        assert MODELS.build(cfg.model).eval()(torch.zeros(1, 3, 65, 97))


def test_a_backbone_that_cannot_be_replaced_is_refused(project, backbone):
    with pytest.raises(InputError, match="CSPNeXt cannot be replaced"):
        written(project, RTMDET, backbone=backbone)


def test_limits_that_suit_coco_follow_the_data(project):
    cfg, _ = written(project, PANOPTIC_FPN, fitted=True)
    assert cfg.model.test_cfg.panoptic.stuff_area_limit == 84  # of 65×97 pixels
    crowded = Profile(1, (800, 800), 10, most_segments=300, most_classes=1)
    assert {key: value for key, value, _ in fitted_choices(cfg, crowded)} == {
        "model.test_cfg.rcnn.max_per_img": 330
    }


def test_a_wrapper_that_mixes_images_stays(project):
    name = "mask-rcnn_r50_fpn_rpn-2conv_4conv1fc_syncbn-all_32xb2-ssj-scp-90k_coco.py"
    cfg, _ = written(project, f"mmdet::simple_copy_paste/{name}")
    assert "MMSyncBN" not in str(cfg.model)
    sample = DATASETS.build(cfg.train_dataloader.dataset)[0]
    assert sample["inputs"].shape[1:] == sample["data_samples"].gt_instances.masks.masks.shape[1:]


def test_a_size_that_a_head_cannot_take_is_refused(project):
    base = "mmseg::mobilenet_v3/mobilenet-v3-d8-s_lraspp_4xb4-320k_cityscapes-512x1024.py"
    with pytest.raises(InputError, match="LRASPPHead needs sides of 416"):
        written(project, base)
    assert written(project, base, size=(416, 416))[0].runner is None

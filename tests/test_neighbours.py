"""Beside packages that OpenMMLab uses, or that patch what we use. Each test skips without its own.

`make environments ARGS=crowded` runs them all.
"""

from pathlib import Path

import cv2
import numpy as np
import pytest
import torch
from mmengine.registry import DATASETS
from PIL import Image

from benchmarks.environments import QUIET
from mmkmax.apis import evaluate_model, load_config, train_model
from mmkmax.errors import InputError
from mmkmax.files.checkpoints import read_checkpoint, write_checkpoint
from mmkmax.files.images import read_image, read_samples


@pytest.fixture(autouse=True)
def _quiet(monkeypatch, tmp_path):
    for name, value in (QUIET | dict(YOLO_CONFIG_DIR=str(tmp_path))).items():
        monkeypatch.setenv(name, value)


def test_our_readers_after_ultralytics():
    pytest.importorskip("ultralytics")
    pixels = np.arange(18, dtype=np.uint16).reshape(2, 3, 3)
    cv2.imwrite("deep.png", 3000 * pixels[..., ::-1])
    assert np.array_equal(read_samples("deep.png"), 3000 * pixels)
    exif = Image.Exif()
    exif[274] = 6  # to be turned clockwise
    Image.fromarray(pixels.astype(np.uint8)).save("turned.png", exif=exif)
    assert np.array_equal(read_image("turned.png"), np.rot90(pixels, -1))
    Path("damaged.jpg").write_text("not an image")
    with pytest.raises(InputError, match=r"damaged\.jpg: the image is truncated or unreadable"):
        read_image("damaged.jpg")

    write_checkpoint(Path("plain.pth"), dict(weight=torch.ones(2)))
    assert read_checkpoint("plain.pth")["weight"].tolist() == [1, 1]
    torch.save(dict(weight=Path()), "unsafe.pth")
    with pytest.raises(InputError, match="safe loader"):
        read_checkpoint("unsafe.pth")


@pytest.mark.parametrize("package", ["mmdet", "mmseg"])
def test_albu_mirrors_our_labels_for_a_stock_model(project, package):
    pytest.importorskip("albumentations")
    dataset = load_config(project.config).val_dataloader.dataset
    dataset.classes = sorted(dataset.classes, key=lambda one: not one["isthing"])
    labels = "SegmentsToInstances" if package == "mmdet" else "SegmentsToSemantic"
    dataset.pipeline = [dataset.pipeline[0], dict(type="LoadPanopticLabels"), dict(type=labels)]
    before = DATASETS.build(dataset)[0]
    albu = dict(type=f"{package}.Albu", transforms=[dict(type="HorizontalFlip", p=1)])
    if package == "mmdet":
        albu["bbox_params"] = dict(
            type="BboxParams", format="pascal_voc", label_fields=["gt_bboxes_labels"]
        )
    dataset.pipeline.append(albu)
    after = DATASETS.build(dataset)[0]
    assert np.array_equal(after["img"], before["img"][:, ::-1])
    masks = [
        one["gt_masks"].masks if package == "mmdet" else one["gt_seg_map"]
        for one in (before, after)
    ]
    assert masks[0].any() and np.array_equal(masks[1], masks[0][..., ::-1])


def test_wandb_gets_the_losses_the_metrics_and_the_pictures(project):
    pytest.importorskip("wandb")
    options = {"visualizer.vis_backends": [dict(type="WandbVisBackend")]}
    cfg = load_config(project.config, options | {"default_hooks.logger.interval": 2})
    evaluate_model(cfg, train_model(cfg, "trained"), "tested")
    trained, tested = (next(Path(run).rglob("*.wandb")) for run in ("trained", "tested"))
    assert b"loss" in trained.read_bytes() and b"PQ" in tested.read_bytes()
    assert any(trained.parent.rglob("*.png"))

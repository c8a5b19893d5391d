"""The work that `benchmark` times, on untrained ResNet-50 models and random images."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from mmdet.structures import DetDataSample
from mmdet.structures.mask import BitmapMasks
from mmengine.config import Config
from mmengine.structures import InstanceData, PixelData
from torch.nn.modules.batchnorm import _BatchNorm

from mmkmax.configuration.loading import load_config
from mmkmax.inference.models import load_model
from mmkmax.inference.optimization import optimize_for_inference
from mmkmax.structures import Segments

KMAX = "kmax-deeplab_r50_16xb4-150k_coco-1281x1281"
MASK2FORMER = "mmdet::mask2former/mask2former_r50_8xb2-lsj-50e_coco-panoptic.py"
PANOPTIC_FPN = "mmdet::panoptic_fpn/panoptic-fpn_r50_fpn_1x_coco.py"
_LABELS = np.array([*range(10), *range(80, 85)])  # ten things and five stuff classes

Work = Callable[[], Any]


def untrained(cfg: Config, device: str) -> Any:
    """Build a model that gives only the panoptic result, and has no branch of zeros to skip."""
    torch.manual_seed(0)
    model = load_model(cfg, device=device)
    model.init_weights()
    for norm in model.modules():
        if isinstance(norm, _BatchNorm) and not norm.weight.any():
            torch.nn.init.constant_(norm.weight, 0.1)
    for owner in (model, getattr(model, "panoptic_fusion_head", model)):
        owner.test_cfg.update(semantic_on=False, instance_on=False)
    return model


@torch.no_grad()
def in_precision(work: Work, device: str, precision: str) -> Any:
    """Run `work` without gradients, and under autocast if the precision is "bf16"."""
    with torch.autocast(torch.device(device).type, torch.bfloat16, enabled=precision == "bf16"):
        return work()


def predict(config: str, options: dict[str, Any], device: str, scale: float, **tuning: Any) -> Work:
    """Set up a prediction, from a 1200×800 input to a 640×427 panoptic result.

    `tuning` goes to `optimize_for_inference`.
    """
    model = untrained(load_config(config, options), device)
    autocast = tuning.pop("precision", "fp32") if config == MASK2FORMER else "fp32"
    if tuning:
        model = optimize_for_inference(model, **tuning)
    size, original = (
        (round(800 * scale), round(1200 * scale)),
        (round(427 * scale), round(640 * scale)),
    )
    inputs = torch.randn(1, 3, *size, device=device)
    meta = dict(img_shape=size, batch_input_shape=size, ori_shape=original)

    def work() -> Any:
        return model(inputs, [DetDataSample(metainfo=meta)], mode="predict")

    return partial(in_precision, work, device, autocast)


def train(
    config: str, options: dict[str, Any], device: str, scale: float, amp: bool = False
) -> Work:
    """Set up a forward and a backward pass, for two 641×641 images of 15 segments."""
    model = untrained(load_config(config, options), device).train()
    side = round(640 * scale) + 1
    if config == PANOPTIC_FPN:  # it takes only multiples of 32
        side -= side % 32
    inputs = torch.randn(2, 3, side, side, device=device)
    cells = np.arange(side) * 4 // side
    ids = (4 * cells[:, None] + cells).astype(np.int16)
    segments = Segments(ids, _LABELS, np.zeros(len(_LABELS), bool))

    shapes = dict.fromkeys(["img_shape", "pad_shape", "batch_input_shape"], ids.shape)
    sample = DetDataSample(metainfo=shapes)
    if config in (MASK2FORMER, PANOPTIC_FPN):
        masks = BitmapMasks((ids == np.arange(1, 11)[:, None, None]).astype(np.uint8), side, side)
        sample.gt_instances = InstanceData(masks=masks, labels=torch.from_numpy(_LABELS[:10]))
        sample.gt_instances.bboxes = masks.get_bboxes("hbox").tensor
        sample.gt_sem_seg = PixelData(sem_seg=torch.from_numpy(segments.semantic(255)[None]).long())
    else:
        sample.gt_segments = segments.pack()
    samples = [sample.to(device)] * 2

    def step() -> None:
        model.zero_grad()
        with torch.autocast(inputs.device.type, enabled=amp):
            losses = model(inputs, samples, mode="loss")
        model.parse_losses(losses)[0].backward()

    return step

"""The headline of `benchmark`: from a JPEG file to its panoptic result, with shipped configs.

Untrained models are sure of nothing. So each network runs in full, and then a grid of confident
segments overwrites its logits, for its own merging to work on.
"""

import os
from functools import cache, partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from mmengine.config import Config
from mmengine.dataset import pseudo_collate
from mmengine.structures import InstanceData
from torch import Tensor

from mmkmax.configuration.loading import load_config
from mmkmax.datasets.scenes import draw_scene
from mmkmax.errors import InputError
from mmkmax.files.checkpoints import write_checkpoint
from mmkmax.files.images import write_image
from mmkmax.inference.inferencer import KMaXInferencer
from mmkmax.inference.input_spec import InputSpec
from mmkmax.measuring.workloads import MASK2FORMER, PANOPTIC_FPN, Work, in_precision, untrained
from mmkmax.models.task_modules import Geometry, MaskWiseMerger

_GRID = 4, 6
_SEGMENTS = _GRID[0] * _GRID[1]


def kmax(
    config: str, options: dict[str, Any], device: str, scale: float, folder: Path, **speed: Any
) -> Work:
    """Set up our inferencer's work on the photograph.

    `speed` goes to the inferencer. Its files, OpenVINO's included, are made in `folder`.
    """
    os.environ["TORCH_HOME"] = str(folder)
    cfg, photo, weights = _config(config, options, scale), _photo(folder), folder / "weights.pth"
    state = untrained(cfg, "cpu").state_dict()
    for key in state:  # with no shifts the padding stays 0, and more is skipped than after training
        if key.endswith("running_mean"):
            state[key].normal_(0, 0.01)
    write_checkpoint(weights, dict(state_dict=state))
    if speed.get("precision") == "int8":
        speed["calibration"] = photo
    inferencer = KMaXInferencer(cfg, weights, device, optimize=True, **speed)  # to reach the copy
    merger = inferencer.model.merger

    def merge(classes: Tensor, masks: Tensor, is_thing: Tensor, sizes: Geometry, **on: bool) -> Any:
        _plant(classes, masks, sizes.resized, sizes.padded)
        return merger(classes, masks, is_thing, sizes, **on)

    merge.ignores_padding = type(merger) is MaskWiseMerger  # type: ignore[attr-defined]
    inferencer.model.merger = merge
    return _checked(lambda: inferencer(photo)["predictions"][0]["segment_ids"])


def mask2former(device: str, scale: float, folder: Path, precision: str = "fp32") -> Work:
    """Set up Mask2Former's work on the photograph."""
    cfg = _config(MASK2FORMER, {}, scale)
    model = untrained(cfg, device)

    def plant(_: Any, inputs: Any, logits: Any) -> None:
        (sample,), (classes, masks) = inputs[1], logits
        _plant(classes[-1][0], masks[-1][0], sample.img_shape, sample.batch_input_shape)

    model.panoptic_head.register_forward_hook(plant)
    return _checked(partial(in_precision, _stock(model, cfg, folder), device, precision))


def panoptic_fpn(device: str, scale: float, folder: Path) -> Work:
    """Set up Panoptic FPN's work on the photograph.

    The grid replaces its detections, so its mask head has a box for each cell.
    """
    cfg = _config(PANOPTIC_FPN, {}, scale)
    model = untrained(cfg, device)
    detect = model.roi_head.predict_bbox

    def plant(features: Any, metas: Any, *others: Any, **named: Any) -> list[InstanceData]:
        detect(features, metas, *others, **named)
        cell = torch.tensor(metas[0]["img_shape"]) / torch.tensor(_GRID)
        corners = torch.cartesian_prod(*map(torch.arange, _GRID)) * cell
        boxes = torch.cat([corners.flip(1), (corners + cell).flip(1)], 1)
        found = dict(bboxes=boxes, labels=torch.arange(_SEGMENTS), scores=torch.ones(_SEGMENTS))
        return [InstanceData(**found).to(device)]

    model.roi_head.predict_bbox = plant
    model.roi_head.mask_head.register_forward_hook(lambda *call: call[-1].fill_(10))
    return _checked(partial(in_precision, _stock(model, cfg, folder), device, "fp32"))


def _stock(model: Any, cfg: Config, folder: Path) -> Work:
    photo, pipeline = _photo(folder), InputSpec.of(cfg).pipeline

    def work() -> np.ndarray:
        (sample,) = model.test_step(pseudo_collate([pipeline(cv2.imread(str(photo)))]))
        return sample.pred_panoptic_seg.sem_seg.cpu().numpy()

    return work


def _config(config: str, options: dict[str, Any], scale: float) -> Config:
    cfg = load_config(config, options)
    for step in InputSpec.of(cfg).steps:
        for key in {"size", "scale"} & set(step):
            step[key] = tuple(round((side - 1) * scale) + 1 for side in step[key])
    return cfg


def _photo(folder: Path) -> Path:
    """Write the photograph. What it shows changes no time, but for milliseconds of decoding."""
    write_image(folder / "photo.jpg", draw_scene(np.random.default_rng(0), (427, 640))[0])
    return folder / "photo.jpg"


def _plant(classes: Tensor, masks: Tensor, resized: Any, padded: Any) -> None:
    """Overwrite (N, C + 1) and (N, h, w) logits with the grid of confident segments."""
    count = min(_SEGMENTS, len(classes))
    classes.zero_()[count:, -1] = 20
    classes.diagonal()[:count] = 20
    masks.copy_(_grid(masks.shape, masks.stride(), tuple(resized), tuple(padded), masks.device))


@cache
def _grid(shape: Any, strides: Any, resized: Any, padded: Any, device: torch.device) -> Tensor:
    rows, columns = (
        (torch.arange(side) / side * whole / used * cells).long().clamp(max=cells - 1)
        for side, used, whole, cells in zip(shape[1:], resized, padded, _GRID)
    )
    is_own = rows[:, None] * _GRID[1] + columns == torch.arange(shape[0])[:, None, None]
    return torch.empty_strided(shape, strides, device=device).copy_(20 * is_own - 10)


def _checked(work: Work) -> Work:
    if (count := len(np.unique(work()))) < 20:
        raise InputError(f"the model merges only {count} of the benchmark's {_SEGMENTS} segments")
    return work

"""The models of `attention_study.py`: each one's config, and its segments at given thresholds."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from mmengine.config import Config
from mmengine.dataset import pseudo_collate
from mmengine.model import BaseModel
from scipy import ndimage

from mmkmax.apis import load_config
from mmkmax.fitting import peers
from mmkmax.models.layers.maps import resize
from mmkmax.structures import ClassList, Segments, resolve_classes

MODELS = ("k-means", "cross-attention", "Mask2Former", "Semantic FPN", "seeded")
QUERIES = 96
_WIDTHS = [24, 32, 96, 320]  # MobileNetV2's
_LEAST_AREA = 48  # of a connected part, in input pixels


def set_model(cfg: Config, name: str) -> None:
    """From the fine-tuning recipe, which is "seeded". The backbone and the data stay."""
    classes = peers.things_first(resolve_classes(cfg.classes))
    train, val = cfg.train_dataloader.dataset, cfg.val_dataloader.dataset
    cfg.model.classes = train.classes = val.classes = classes.entries()
    cfg.model.head.cluster_decoder.num_queries = QUERIES
    cfg.model.test_cfg.update(semantic_on=False, instance_on=False)
    if name in ("k-means", "cross-attention"):
        small = load_config("kmax-deeplab_small").model
        cfg.model.type, cfg.model.head, cfg.model.merger = small.type, small.head, small.merger
        del cfg.model["flips"]
        cfg.model.head.in_channels, cfg.model.head.cluster_decoder.num_queries = _WIDTHS, QUERIES
        if name == "cross-attention":
            cfg.model.head.cluster_decoder.layer.type = "CrossAttentionLayer"
    elif name == "Mask2Former":
        peer = load_config(Path(__file__).with_name("mask2former_small.py"))
        peers.adapt(peer, classes)
        peer.model.backbone, peer.model.test_cfg.instance_on = cfg.model.backbone, False
        cfg.model, cfg.optim_wrapper.clip_grad = peer.model, peer.optim_wrapper.clip_grad
        train.pipeline[-1:] = [dict(type="SegmentsToInstances"), dict(type="PackDetInputs")]
    elif name == "Semantic FPN":
        cfg.model = _semantic_fpn(cfg, len(classes))
        train.pipeline[-1:] = [dict(type="SegmentsToSemantic"), dict(type="mmseg.PackSegInputs")]


def _semantic_fpn(cfg: Config, num_classes: int) -> dict[str, Any]:
    """MMSegmentation's, as wide as the others."""
    model = load_config("mmseg::_base_/models/fpn_r50.py").model
    backbone = dict(cfg.model.backbone, type=f"mmdet.{cfg.model.backbone.type}")
    model.data_preprocessor.size = cfg.size
    model.neck.update(in_channels=_WIDTHS, out_channels=64)
    model.decode_head.update(in_channels=[64] * 4, channels=64, num_classes=num_classes)
    model.decode_head.norm_cfg.type = "BN"
    return dict(model, _scope_="mmseg", backbone=backbone, pretrained=None)


@torch.no_grad()
def segments_at(
    model: BaseModel, item: dict[str, Any], classes: ClassList, thresholds: Sequence[float]
) -> list[Segments]:
    """At each score threshold, from one pass of the network."""
    if hasattr(model, "decode_head"):
        image = model.data_preprocessor(dict(inputs=[item["inputs"]]))["inputs"]
        logits = resize(model(image, mode="tensor"), item["data_samples"].ori_shape)[0]
        least_area = _LEAST_AREA * logits[0].numel() / image[0, 0].numel()
        scores = logits.softmax(0).numpy()
        return [connected_parts(scores, classes.is_thing, one, least_area) for one in thresholds]
    batch = model.data_preprocessor(pseudo_collate([item]))
    merged = _our_maps if hasattr(model, "merger") else _mask2former_maps
    maps = merged(model, batch["inputs"], batch["data_samples"], thresholds)
    return [Segments.from_values(one.sem_seg[0].numpy(), len(classes)) for one in maps]


def _our_maps(
    model: BaseModel, image: Any, samples: Any, thresholds: Sequence[float]
) -> Iterator[Any]:
    with patch.object(model, "_forward", return_value=model(image, mode="tensor")):
        for threshold in thresholds:
            model.merger.thing_threshold = model.merger.stuff_threshold = threshold
            yield model.predict(image, samples)[0].pred_panoptic_seg


def _mask2former_maps(
    model: BaseModel, image: Any, samples: Any, thresholds: Sequence[float]
) -> Iterator[Any]:
    logits = model.panoptic_head.predict(model.extract_feat(image), samples)
    for threshold in thresholds:
        model.panoptic_fusion_head.test_cfg.object_mask_thr = threshold
        yield model.panoptic_fusion_head.predict(*logits, samples, rescale=True)[0]["pan_results"]


def connected_parts(
    probabilities: np.ndarray, is_thing: np.ndarray, threshold: float, least_area: float
) -> Segments:
    """A thing is a connected part of its class. A segment's score is its mean probability."""
    semantic, certainty = probabilities.argmax(0), probabilities.max(0)
    ids = np.zeros(semantic.shape, np.int16)
    labels: list[int] = []
    for label in np.unique(semantic):
        mask = semantic == label
        parts = ndimage.label(mask)[0] if is_thing[label] else mask.astype(int)
        areas = np.bincount(parts.ravel())
        kept = np.bincount(parts.ravel(), certainty.ravel()) > threshold * areas
        kept &= (areas >= least_area) & (np.arange(len(areas)) > 0)
        ids += ((len(labels) + np.cumsum(kept)) * kept).astype(np.int16)[parts]
        labels += [label] * kept.sum()
    return Segments(ids, np.array(labels, np.int64), np.zeros(len(labels), bool))

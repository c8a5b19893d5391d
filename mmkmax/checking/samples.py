"""Training samples, drawn as the model receives them."""

from pathlib import Path
from typing import Any

import numpy as np
from mmengine.config import Config
from mmengine.dataset import pseudo_collate
from mmengine.registry import MODELS

from mmkmax.configuration.class_names import named_or_numbered
from mmkmax.configuration.pipelines import step_name
from mmkmax.files.images import write_image
from mmkmax.structures import Segments
from mmkmax.visualization.overlay import draw_segments

_DRAWN = "PackPanopticInputs", "PackSegInputs"  # the steps whose labels can be drawn


def class_segments(labels: np.ndarray, num_classes: int) -> Segments:
    """Turn a map of semantic labels into a segment for each class."""
    is_void = (labels < 0) | (labels >= num_classes)
    return Segments.from_values(np.where(is_void, num_classes, labels.astype(int)), num_classes)


def draw_samples(cfg: Config, dataset: Any, folder: Path, count: int) -> int:
    """Draw `count` samples of a training set in a folder, and return how many were drawn.

    That is none if the pipeline ends in MMDetection's own labels.
    """
    steps = dataset.pipeline.transforms if dataset else ()
    if not any(step_name(step).endswith(_DRAWN) for step in steps):
        return 0
    preprocessor = MODELS.build(cfg.model.data_preprocessor)
    classes = named_or_numbered(dataset.metainfo, cfg)
    for number in range(count):
        batch = preprocessor(pseudo_collate([dataset[number * len(dataset) // count]]), True)
        image = batch["inputs"][0] * preprocessor.std + preprocessor.mean
        image = image.round().clamp(0, 255).byte().permute(1, 2, 0).numpy()
        sample = batch["data_samples"][0]
        if "gt_segments" in sample:
            segments = Segments.unpack(sample.gt_segments)
        else:
            segments = class_segments(sample.gt_sem_seg.data[0].numpy(), len(classes))
        padding = [(0, full - own) for full, own in zip(image.shape, segments.ids.shape)]
        segments = segments.with_ids(np.pad(segments.ids, padding))
        write_image(folder / f"{number}.jpg", draw_segments(image, segments, classes))
    return count

"""Predicting on an image that is larger than the network's input, a tile at a time."""

from typing import Any

import numpy as np
from mmdet.structures import DetDataSample
from torch import Tensor

from mmkmax.models.task_modules.joined_results import result_fields
from mmkmax.structures import Segments
from mmkmax.structures.sizes import Size
from mmkmax.structures.tiles import Mosaic, Tile, tiles_of, within


def tile_batch(model: Any, image: Tensor, tile: Tile, size: Size) -> dict[str, Any]:
    part, shape = image[:, *tile.source], tuple(side.stop - side.start for side in tile.window)
    sample = DetDataSample(metainfo=dict(img_shape=part.shape[1:], ori_shape=shape, pad_shape=size))
    return model.data_preprocessor(dict(inputs=[part], data_samples=[sample]))


def predict_in_tiles(model: Any, image: Tensor, sample: DetDataSample, rescale: bool) -> None:
    """Add the results to `sample`. The image is still (3, H, W) bytes, which take least memory."""
    size, overlap = sample.tiling
    resized, wanted = tuple(image.shape[1:]), model.test_cfg
    original = tuple(sample.get("ori_shape", resized)[:2]) if rescale else resized
    mosaic = Mosaic(original, model.classes.is_thing)
    semantic = np.zeros(original, np.int16) if wanted.semantic_on else None
    for tile in tiles_of(resized, original, size, overlap):
        if any(side.start == side.stop for side in tile.window):
            continue
        batch = tile_batch(model, image, tile, size)
        (own,) = model.predict_whole(
            batch["inputs"], batch["data_samples"], panoptic_on=True, semantic_on=wanted.semantic_on
        )
        values = own.pred_panoptic_seg.sem_seg[0].cpu().numpy()
        segments = Segments.from_values(values, len(model.classes))
        mosaic.add(tile, segments, own.pred_segments_info.scores.tolist())
        if semantic is not None:
            labels = own.pred_sem_seg.sem_seg[0].cpu().numpy()
            semantic[tile.core] = labels[within(tile.core, tile.window)]
    limit = model.merger.max_instances * wanted.instance_on
    results = result_fields(mosaic.finish(), semantic, model.is_thing, wanted.panoptic_on, limit)
    sample.set_data(results)

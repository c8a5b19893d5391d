"""Predicting on an image that is larger than the network's input, a tile at a time."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from mmkmax.predictors.records import Predictor, Result, View
from mmkmax.predictors.stitching import TileStitcher
from mmkmax.structures.sizes import Size, size_of
from mmkmax.structures.tiles import Tile, tiles_of, within


def tiled(predictor: Predictor, is_thing: np.ndarray, size: Size, overlap: float) -> Predictor:
    """Wrap a predictor so that it sees an image in tiles, whose results are stitched together.

    Args:
        predictor: What predicts on each tile.
        is_thing: Which classes have instances, (C,).
        size: A tile's height and width.
        overlap: The least share of a side that neighbouring tiles have in common.
    """

    def predict(view: View) -> Result:
        stitcher = TileStitcher(view.original, is_thing)
        maps: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(view.original, np.int16))
        for tile, part in tile_views(view, size, overlap):
            result = predictor(part)
            stitcher.add(tile, result.segments(len(is_thing)), result.scores.tolist())
            for name, labels in result.maps.items():
                maps[name][tile.core] = labels[within(tile.core, tile.window)]
        return stitcher.finish()._replace(maps=dict(maps))

    return predict


def tile_views(view: View, size: Size, overlap: float) -> Iterator[tuple[Tile, View]]:
    """Cut a view into tiles, and yield each one's place with its own view."""
    pixels = view.fitted()
    for tile in tiles_of(view.resized, view.original, size, overlap):
        if 0 not in size_of(tile.window):
            sizes = size, size_of(tile.source), size_of(tile.window)
            yield tile, View(pixels[:, *tile.source], *sizes)

"""A whole image from a graph that takes one tile. `onnx_predict.py` calls it."""

import math
from collections.abc import Callable
from itertools import pairwise, product
from typing import Any

import numpy as np

Outputs = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # ids, labels, scores and areas


def spans(length: int, scale: float, side: int, overlap: float) -> list[tuple[slice, slice]]:
    """Along one axis: each tile's window, and its core, to which no other tile is nearer."""
    resized = max(1, round(length * scale))
    count = max(1, math.ceil((resized - side) / (side * (1 - overlap))) + 1)
    starts = np.linspace(0, max(resized - side, 0), count).round()
    ends = np.stack([starts, np.minimum(starts + side, resized)], 1) * (length / resized)
    windows = [slice(*pair) for pair in ends.round().astype(int).tolist()]
    seams = [0, *((one.stop + after.start) // 2 for one, after in pairwise(windows)), length]
    return list(zip(windows, map(slice, seams, seams[1:])))


def in_tiles(
    run: Callable[[np.ndarray], Outputs], image: np.ndarray, settings: dict[str, Any]
) -> Outputs:
    """Two tiles' things are one if their IoU is over a half where both tiles see."""
    shape, size, zoom = image.shape[:2], settings["size"], settings["zoom"]
    scale = 1 if zoom == "native" else zoom * min(np.divide(size, shape))
    rows, columns = (spans(a, scale, b, settings["overlap"]) for a, b in zip(shape, size))
    pieces, labels, scores, objects = np.zeros(shape, np.int32), [-1], [0.0], np.zeros(1, int)
    seen: list[tuple[slice, slice, np.ndarray]] = []  # each tile's window, and its pieces
    for (row, own_rows), (column, own_columns) in product(rows, columns):
        if not image[row, column].size:
            continue
        ids, own_labels, own_scores, _ = run(np.ascontiguousarray(image[row, column]))
        tile = row, column, np.where(ids > 0, ids + len(labels) - 1, 0)
        labels, scores = [*labels, *own_labels], [*scores, *own_scores]
        objects = np.append(objects, range(len(objects), len(labels)))
        pieces[own_rows, own_columns] = part(tile, own_rows, own_columns)
        seen = [one for one in seen if one[0].stop > row.start]
        for other in (one for one in seen if one[0] == row or one[1] == column):
            shared = slice(row.start, other[0].stop), slice(column.start, other[1].stop)
            for a, b in matches(part(tile, *shared), part(other, *shared)):
                if labels[a] == labels[b]:
                    objects[objects == objects[a]] = objects[b]
        seen.append(tile)

    is_thing = np.array([one["isthing"] for one in settings["classes"]] + [0], bool)[labels]
    is_thing &= settings["merger"] is not None  # a semantic model has a segment a class
    keys = np.where(is_thing, len(settings["classes"]) + objects, labels)  # stuff joins by class
    areas = np.bincount(pieces.ravel(), minlength=len(labels))
    keys[areas == 0] = -1  # void
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(numbers, areas)[1:]
    means = np.bincount(numbers, areas * scores)[1:] / totals
    return numbers[pieces], np.array(labels)[firsts[1:]], means, totals


def part(tile: tuple[slice, slice, np.ndarray], rows: slice, columns: slice) -> np.ndarray:
    """Of a tile's pieces, by the image's coordinates."""
    top, left = tile[0].start, tile[1].start
    inner = tile[2][: max(rows.stop - top, 0), : max(columns.stop - left, 0)]
    return inner[rows.start - top :, columns.start - left :]


def matches(one: np.ndarray, other: np.ndarray) -> list[tuple[int, int]]:
    pairs, shared = np.unique(np.stack([one.ravel(), other.ravel()]), axis=1, return_counts=True)
    unions = np.bincount(one.ravel())[pairs[0]] + np.bincount(other.ravel())[pairs[1]] - shared
    return pairs[:, (2 * shared > unions) & pairs.all(0)].T.tolist()

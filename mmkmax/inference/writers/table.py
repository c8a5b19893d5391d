"""Tables for a spreadsheet: a row for each segment, and one for each class in each image."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mmkmax.files.prediction_folder import PredictionFolder, SavedImage
from mmkmax.files.writing import csv_text
from mmkmax.inference.writers.measures import Measures, measures

Rows = Iterable[Sequence[Any]]

FILES = "segments.csv", "counts.csv"
_COLUMNS = ("id", "class", "score", *Measures._fields), ("class", "count", "area", "cover")


@contextmanager
def writer(folder: PredictionFolder, inputs: Path) -> Iterator[Callable[[SavedImage], None]]:
    def write(saved: SavedImage) -> None:
        names, size = folder.classes.names, saved.image.get("pixel_size", 1)
        for append, rows in ((add_segments, _segments), (add_counts, _counts)):
            image = saved.image["id"], saved.image["file_name"]
            append((*image, *map(_rounded, row), size) for row in rows(saved, names, size))

    with _table(folder, 0) as add_segments, _table(folder, 1) as add_counts:
        yield write


@contextmanager
def _table(folder: PredictionFolder, index: int) -> Iterator[Callable[[Rows], None]]:
    def append(rows: Rows) -> None:
        file.write(csv_text(rows))
        file.flush()

    with (
        folder.files.growing(folder.path / FILES[index]) as path,
        # Without the byte order mark, Excel garbles all but ASCII.
        path.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file,
    ):
        append([("image_id", "image", *_COLUMNS[index], "pixel_size")])
        yield append


def _segments(saved: SavedImage, names: Sequence[str], pixel_size: float) -> Rows:
    found = measures(saved.segments, pixel_size)
    for info, label, figures in zip(saved.infos, saved.segments.labels, found):
        yield info["id"], names[label], info["score"], *figures


def _counts(saved: SavedImage, names: Sequence[str], pixel_size: float) -> Rows:
    segments = saved.segments
    counts = np.bincount(segments.labels, minlength=len(names)).tolist()
    areas = np.bincount(segments.labels, segments.areas(), len(names)).tolist()
    for name, count, area in zip(names, counts, areas):
        yield name, count, area * pixel_size**2, area / segments.ids.size


def _rounded(value: Any) -> Any:
    """To ten digits, which drops the noise of floating point in any unit."""
    if not isinstance(value, float):
        return value
    return int(value) if value.is_integer() else float(f"{value:.10g}")

"""Tables for a spreadsheet: a row for each segment, and one for each class in each image."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from mmkmax.files.prediction_folder import PredictionFolder, SavedImage
from mmkmax.files.writing import csv_text
from mmkmax.inference.writers.measures import Measures, measures
from mmkmax.structures import Segments

_Rows = Iterable[Sequence[Any]]


def measured(segments: Segments) -> list[Measures]:
    """Measure the segments, as the journal keeps them for the tables."""
    return list(measures(segments))


def segments_text(folder: PredictionFolder) -> Iterator[str]:
    """Yield the text of `segments.csv`, with a row for each segment."""

    def rows(saved: SavedImage, size: float) -> _Rows:
        for info, (area, *lengths) in zip(saved.infos, saved.extras["csv"]):
            name = folder.classes[folder.label_of[info["category_id"]]].name
            yield info["id"], name, info["score"], area * size**2, *(one * size for one in lengths)

    return _table(folder, ("id", "class", "score", *Measures._fields), rows)


def counts_text(folder: PredictionFolder) -> Iterator[str]:
    """Yield the text of `counts.csv`, with a row for each class in each image."""

    def rows(saved: SavedImage, size: float) -> _Rows:
        counts, areas = Counter[int | str](), Counter[int | str]()
        for info in saved.infos:
            counts[info["category_id"]] += 1
            areas[info["category_id"]] += info["area"]
        pixels = saved.image["height"] * saved.image["width"]
        for one in folder.classes:
            yield one.name, counts[one.id], areas[one.id] * size**2, areas[one.id] / pixels

    return _table(folder, ("class", "count", "area", "cover"), rows)


def _table(
    folder: PredictionFolder, columns: Sequence[str], rows: Callable[[SavedImage, float], _Rows]
) -> Iterator[str]:
    """Yield a table's text, with the columns that describe an image around each of its `rows`."""
    has_video = any(saved.frame is not None for saved in folder.results())
    last = ("pixel_size", "frame", "time") if has_video else ("pixel_size",)
    yield "\ufeff"  # without this byte order mark, Excel garbles all but ASCII
    yield csv_text([("image_id", "image", *columns, *last)])
    for saved in folder.results("csv"):
        image, size = saved.image, saved.image.get("pixel_size", 1)
        ending = (size, saved.frame, image.get("time")) if has_video else (size,)
        yield csv_text(
            (image["id"], image["file_name"], *map(_rounded, row), *ending)
            for row in rows(saved, size)
        )


def _rounded(value: Any) -> Any:
    """Round a float to ten digits, which drops the noise of floating point in any unit."""
    if not isinstance(value, float):
        return value
    return int(value) if value.is_integer() else float(f"{value:.10g}")

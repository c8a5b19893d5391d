"""Files that name the values or the colours in masks."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.legend_text import Row, as_rgb, text_rows
from mmkmax.datasets.importers.records import ClassInfo, Color, class_name, reading
from mmkmax.errors import InputError
from mmkmax.files.json_text import read_any_json, read_text
from mmkmax.files.prediction_folder import LEGEND
from mmkmax.structures.classes import clean_name

_FILE_NAME = re.compile(
    r"_?(class(es|_?names|_?dict|_?colou?rs)|label(s|_?map|_?names|_?colou?rs)|legend|obj"
    r"|classification|id2label|(mask_)?(colou?r|grayscale)_?map)"
    r"\.(txt|csv|tsv|json|names)"
)


@dataclass
class Legend:
    """The classes' names, by their values and by their colours in masks."""

    by_value: dict[int, str] = field(default_factory=dict)
    by_color: dict[Color, str] = field(default_factory=dict)
    has_values: bool = True  # otherwise `by_value` is only the order of the colours

    def add(self, name: object, value: int | None, color: Color | None) -> None:
        """Add a class. One without a value takes the next in order."""
        if value is None:
            value, self.has_values = len(self.by_value), False
        name = class_name(name)
        is_new = self.by_value.setdefault(value, name) == name
        if not is_new or (color and self.by_color.setdefault(color, name) != name):
            raise ValueError(f"{color if is_new else value} has two names")

    def classes(self) -> dict[str, ClassInfo]:
        colors = {name: color for color, name in self.by_color.items()}
        return {name: ClassInfo(color=colors.get(name)) for name in self.by_value.values()}


def find_legend(folder: Folder) -> Legend:
    """Read the legend that the user gave, or else the source's own, or else give an empty one."""
    if folder.classes:
        return Legend(dict(enumerate(map(clean_name, folder.classes))))
    if folder.legend:
        return read_legend(folder.legend)
    if folder.predicted_masks:
        return read_legend(folder.predicted_masks / LEGEND)
    paths = [path for path in folder.files if _FILE_NAME.fullmatch(path.name.lower())]
    paths = [path for path in paths if path not in folder.results]  # that is of other masks
    legends = [read_legend(path) for path in paths]
    for path, legend in zip(paths, legends):
        if legend != legends[0]:
            raise InputError(f"{paths[0]} and {path} differ; choose one with `--legend`")
    return legends[0] if legends else Legend()


def read_legend(path: Path) -> Legend:
    legend = Legend()
    with reading(path):
        is_json = path.suffix.lower() == ".json"
        for row in _json_rows(read_any_json(path)) if is_json else text_rows(read_text(path)):
            legend.add(*row)
        if not legend.by_value:
            raise ValueError("the legend is empty")
        return legend


def _json_rows(content: Any) -> Iterator[Row]:
    """Read a JSON legend: names in a list or by value, values or colours by name, or records."""
    if isinstance(content, dict):  # as X-AnyLabeling and Supervisely wrap theirs
        inner = (content.get(key) for key in ("colors", "classes", "labels"))
        content = next((one for one in inner if isinstance(one, dict | list) and one), content)
    pairs: Any = content.items() if isinstance(content, dict) else enumerate(content)
    for key, entry in pairs:
        if isinstance(entry, dict) and isinstance(content, list):
            value, color = entry.get("value", entry.get("id")), entry.get("color")
            name = entry["title"] if "title" in entry else entry["name"]
            value = key if value is None and color is None else value
            yield name, None if value is None else int(value), color and as_rgb(str(color))
        elif isinstance(entry, list) or re.fullmatch("#[0-9a-fA-F]{6}", str(entry)):
            yield key, None, as_rgb(str(entry))
        elif isinstance(entry, int):
            yield key, entry, None
        elif isinstance(entry, str):
            yield entry, int(key), None
        else:
            raise ValueError("a legend maps names to values or colours, or values to names")

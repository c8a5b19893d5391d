"""Files that name the values or the colours in masks."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.records import ClassInfo, Color, reading
from mmkmax.errors import InputError
from mmkmax.files.json_text import read_any_json, read_text
from mmkmax.structures.classes import clean_name

_FILE_NAME = re.compile(
    r"_?(class(es|_?names|_?dict|_?colou?rs)|label(s|_?map|_?names|_?colou?rs)|legend|obj)"
    r"\.(txt|csv|tsv|json|names)"
)
_MARK = r"\s*[,;:=\t]\s*"
_GAP = rf"(?:{_MARK}|\s+)"
_VALUE = r"(?P<value>\d+)"
_COLOR = rf'"?[(\[]?(?P<color>\d+{_GAP}\d+{_GAP}\d+|#[0-9a-fA-F]{{6}})[)\]]?"?'
_NAME = rf"(?P<name>[^\s,;:=](?:(?!{_MARK}\d+{_MARK}).)*?)"  # with no field of numbers in it
_LINE_FORMS = (  # the first that fits every line
    rf"{_VALUE}{_GAP}{_NAME}{_GAP}{_COLOR}",
    rf"{_NAME}{_MARK}{_VALUE}{_MARK}{_COLOR}",
    rf"{_NAME}{_GAP}{_COLOR}(?::.*)?",  # CVAT has two more fields
    rf"{_COLOR}{_GAP}{_NAME}",
    rf"{_VALUE}{_GAP}{_NAME}",
    rf"{_NAME}{_MARK}{_VALUE}",
)
_HEADING = re.compile(r"(class|label)?[ _]?(name)?s?", re.IGNORECASE)


@dataclass
class Legend:
    by_value: dict[int, str] = field(default_factory=dict)
    by_color: dict[Color, str] = field(default_factory=dict)

    def add(self, name: object, value: int | None, color: Color | None = None) -> None:
        for table, key in ((self.by_value, value), (self.by_color, color)):
            if key is not None and table.setdefault(key, clean_name(name)) != clean_name(name):  # type: ignore[arg-type]
                raise ValueError(f"{key} has two names")

    def classes(self) -> dict[str, ClassInfo]:
        colors = {name: color for color, name in self.by_color.items()}
        return {name: ClassInfo(color=colors.get(name)) for name in self.by_value.values()}


def find_legend(folder: Folder) -> Legend:
    """The user's, or the source's own, or an empty one."""
    if folder.classes:
        return Legend(dict(enumerate(map(clean_name, folder.classes))))
    if folder.legend:
        return read_legend(folder.legend)
    paths = [path for path in folder.files if _FILE_NAME.fullmatch(path.name.lower())]
    legends = [read_legend(path) for path in paths]
    for path, legend in zip(paths, legends):
        if legend != legends[0]:
            raise InputError(f"{paths[0]} and {path} differ; choose one with `--legend`")
    return legends[0] if legends else Legend()


def read_legend(path: Path) -> Legend:
    with reading(path):
        is_json = path.suffix.lower() == ".json"
        legend = _from_json(read_any_json(path)) if is_json else _from_lines(read_text(path))
        if not legend.by_value:
            raise ValueError("the legend is empty")
        return legend


def _from_json(content: Any) -> Legend:
    """Names in a list or by value, or values or colours by name."""
    legend = Legend()
    pairs = content.items() if isinstance(content, dict) else enumerate(content)
    for position, (key, entry) in enumerate(pairs):
        if isinstance(entry, list) or re.fullmatch("#[0-9a-fA-F]{6}", str(entry)):
            legend.add(key, position, _color(str(entry)))
        elif isinstance(entry, int):
            legend.add(key, entry)
        elif isinstance(entry, str):
            legend.add(entry, int(key))
        else:
            raise ValueError("a legend maps names to values or colours, or values to names")
    return legend


def _from_lines(text: str) -> Legend:
    lines = [line.strip(" \t,;") for line in text.splitlines()]
    lines = [line for line in lines if line and not re.match("#(?![0-9a-fA-F]{6})", line)]
    has_heading = bool(lines) and not re.search(r"\d", lines[0])
    if has_heading and re.search(r"\bb(lue)?\W+g(reen)?\W+r(ed)?\b", lines[0].lower()):
        raise ValueError("the colours must be in the order red, green, blue")
    rows, legend = lines[has_heading:], Legend()
    for form in _LINE_FORMS:
        matches = [match.groupdict() for row in rows if (match := re.fullmatch(form, row))]
        if rows and len(matches) == len(rows):
            if has_heading and not re.search(r"[,;:=\t ]", lines[0]):
                raise ValueError(f"{lines[0]!r} has no number, but the lines after it do")
            for position, fields in enumerate(matches):
                color = _color(fields["color"]) if "color" in fields else None
                legend.add(_unquoted(fields["name"]), int(fields.get("value", position)), color)
            return legend
    if odd := [line for line in lines if re.search(rf"{_MARK}\d+\b|^\d+{_MARK}", line)]:
        raise ValueError(f"the lines are not all of one form, as in {odd[0]!r}")
    if lines and _HEADING.fullmatch(lines[0]):
        raise ValueError(f"{lines[0]!r} may be a heading or the first class; use `--classes`")
    first = -1 if lines[:1] == ["__ignore__"] else 0  # as in LabelMe's list
    return Legend({value: _unquoted(line) for value, line in enumerate(lines, first) if value >= 0})


def _unquoted(name: str) -> str:
    is_quoted = len(name) > 1 and name[0] == name[-1] == '"'
    return clean_name(name[1:-1].replace('""', '"') if is_quoted else name)


def _color(text: str) -> Color:
    is_hex = text.startswith("#")
    color = tuple(bytes.fromhex(text[1:]) if is_hex else map(int, re.findall(r"\d+", text)))
    if len(color) != 3 or max(color) > 255:
        raise ValueError(f"{text} is not a colour")
    return color

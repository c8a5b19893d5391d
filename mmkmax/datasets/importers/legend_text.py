"""Legends as text: a table with headings, or a class on each line."""

import csv
import io
import re
from collections.abc import Iterator

from mmkmax.datasets.importers.records import Color
from mmkmax.structures.json_values import as_id

Row = tuple[str, int | None, Color | None]  # a name, its value if that is stated, and its colour

_COLUMNS = dict(
    name="(class|label)?(name)?",
    value="(class|label|pixel)?(value|id|index)",
    r="r(ed)?",
    g="g(reen)?",
    b="b(lue)?",
    color="colou?r|hex|rgb",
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


def text_rows(text: str) -> list[Row]:
    """Parse a legend's text as each class's name, value and colour."""
    for delimiter in ",;\t":
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        try:
            table = [row for row in reader if any(map(str.strip, row))]
        except csv.Error:
            continue
        for index, row in enumerate(table[:4]):  # a title may come first
            columns = _columns(row)
            if "name" in columns and columns.keys() & {"value", "r", "color"}:
                return [*_table_rows(table[index + 1 :], columns)]
    return [*_line_rows(text)]


def _columns(headings: list[str]) -> dict[str, int]:
    words = [re.sub(r"[\W_]", "", heading.lower()) or "?" for heading in headings]
    found = {
        key: [index for index, word in enumerate(words) if re.fullmatch(pattern, word)]
        for key, pattern in _COLUMNS.items()
    }
    return {key: indices[0] for key, indices in found.items() if len(indices) == 1}


def _table_rows(table: list[list[str]], columns: dict[str, int]) -> Iterator[Row]:
    for row in table:
        try:
            cells = {key: row[index] for key, index in columns.items()}
            numbers = {
                key: int(as_id(float(cell)))
                for key, cell in cells.items()
                if key not in ("name", "color")
            }
            color = str([numbers[key] for key in "rgb"]) if "r" in cells else cells.get("color")
        except (ValueError, LookupError):
            raise ValueError(f"the row {row} lacks a whole number") from None
        yield cells["name"], numbers.get("value"), as_rgb(color) if color else None


def _line_rows(text: str) -> Iterator[Row]:
    lines = [line.strip(" \t,;") for line in text.splitlines()]
    lines = [line for line in lines if line and not re.match("#(?![0-9a-fA-F]{6})", line)]
    for form in _LINE_FORMS:
        matches = [match.groupdict() for line in lines if (match := re.fullmatch(form, line))]
        if len(matches) == len(lines):
            for fields in matches:
                color = as_rgb(fields["color"]) if "color" in fields else None
                value = int(fields["value"]) if "value" in fields else None
                yield _unquoted(fields["name"]), value, color
            return
    if odd := [line for line in lines if re.search(rf'{_MARK}"?\d|\d"?{_MARK}', line)]:
        raise ValueError(f"the lines are not all of one form, as in {odd[0]!r}")
    if re.fullmatch(f"{_COLUMNS['name']}s?|classes|value", lines[0].lower()):
        raise ValueError(f"{lines[0]!r} may be a heading or the first class; use `--classes`")
    for value, line in enumerate(lines[lines[0] == "__ignore__" :]):  # as in LabelMe's list
        yield _unquoted(line), value, None


def _unquoted(name: str) -> str:
    is_quoted = len(name) > 1 and name[0] == name[-1] == '"'
    return name[1:-1].replace('""', '"') if is_quoted else name


def as_rgb(text: str) -> Color:
    """Parse a colour that is written as `#rrggbb` or as three numbers."""
    is_hex = text.startswith("#")
    numbers = re.findall(r"(-?\d+)(?:\.0\b)?", text)
    color = tuple(bytes.fromhex(text[1:]) if is_hex else map(int, numbers))
    if len(color) != 3 or not all(0 <= part < 256 for part in color):
        raise ValueError(f"{text} is not a colour")
    return color

"""The JSON and CSV files of the VGG Image Annotator's three versions, brought to one form."""

import csv
import io
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.records import reading
from mmkmax.files.json_text import read_text

Entry = Mapping[str, Any]

_FILE_KEYS = {"filename", "regions"}
_HEADING = "region_shape_attributes"
_HEADING_3 = "spatial_coordinates"
_KINDS_3 = "point rect circle ellipse line polyline polygon extreme_rect extreme_circle"  # from 1
_FIELDS = dict(rect="x y width height", circle="cx cy r", ellipse="cx cy rx ry theta")


class Shape(NamedTuple):
    """One region as VIA drew it, whichever version wrote the file."""

    kind: str
    numbers: list[float]
    attributes: dict[str, list[str]]  # those that have a value; check boxes may have several


Shapes = dict[str, list[Shape]]  # by the name of their image


def read_files(folder: Folder) -> Iterator[tuple[Path, Shapes]]:
    """Yield each of a folder's VIA files, with its shapes by image."""
    for path, document in folder.documents.items():
        with reading(path):
            files = document.get("_via_img_metadata", document)
            if {"file", "view", "metadata"} <= document.keys():
                yield path, _project_3(document)
            elif any(isinstance(one, dict) and one.keys() >= _FILE_KEYS for one in files.values()):
                yield path, _project(files, document.get("_via_attributes", {}).get("region", {}))
    for path in folder.label_files(".csv", ".tsv"):
        with path.open("rb") as file:  # other tables may be large, or in any encoding
            start = file.read(8192).replace(b"\0", b"").lower()
        with reading(path):
            if _HEADING.encode() in start:
                yield path, _table(path)
            elif _HEADING_3.encode() in start:
                yield path, _table_3(path)


def _project(files: Entry, attributes: Entry) -> Shapes:
    shapes: Shapes = {}
    for file in files.values():
        regions = file["regions"] or []
        for region in regions.values() if isinstance(regions, dict) else regions:
            if region:  # a deleted one may stay as null
                values = region.get("region_attributes") or {}
                shape = _shape(region["shape_attributes"], values, attributes)
                shapes.setdefault(file["filename"], []).append(shape)
    return shapes


def _shape(outline: Entry, values: Entry, attributes: Entry) -> Shape:
    kind, outline = outline["name"], {"theta": 0, **outline}
    if kind in ("polygon", "polyline"):
        if len(outline["all_points_x"]) != len(outline["all_points_y"]):
            raise ValueError("a polygon's `all_points_x` and `all_points_y` differ in length")
        numbers = [
            one for xy in zip(outline["all_points_x"], outline["all_points_y"]) for one in xy
        ]
    else:
        numbers = [outline[field] for field in _FIELDS.get(kind, "").split()]
    named = {}
    for key, value in values.items():
        chosen = [one for one in value if value[one]] if isinstance(value, dict) else [value]
        options = attributes.get(key, {}).get("options", {})
        # An option has an id and a description, and the id is the name unless it is a number.
        named[key] = [(str(one).isdecimal() and options.get(one)) or one for one in chosen]
    return Shape(kind, [*map(float, numbers)], _filled(named))


def _project_3(document: Entry) -> Shapes:
    shapes: Shapes = {}
    for entry in document["metadata"].values():
        if entry["xy"]:  # or it describes the whole file
            file = document["file"][str(document["view"][str(entry["vid"])]["fid_list"][0])]
            shape = _shape_3(entry["xy"], entry.get("z"), entry["av"], document["attribute"])
            shapes.setdefault(file["fname"], []).append(shape)
    return shapes


def _shape_3(numbers: list[Any], times: object, values: Entry, attributes: Entry) -> Shape:
    if times:
        raise ValueError("its regions are drawn on a video; label the frames as images")
    named = {}
    for key, value in values.items():
        options = attributes[key].get("options") if attributes[key].get("type") != 1 else None
        chosen = [options.get(one, one) for one in str(value).split(",")] if options else [value]
        named[str(attributes[key]["aname"])] = chosen
    kind = dict(enumerate(_KINDS_3.split(), 1)).get(int(numbers[0]), str(numbers[0]))
    return Shape(kind, [*map(float, numbers[1:])], _filled(named))


def _filled(values: Mapping[str, list[Any]]) -> dict[str, list[str]]:
    texts = {
        key: [str(one).strip() for one in own if one is not None] for key, own in values.items()
    }
    return {key: [*filter(None, own)] for key, own in texts.items() if any(own)}


def _rows(text: str, heading: str) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line and cells, below the last line that has this heading."""
    lines = io.StringIO(text, newline="").readlines()
    first = max(index for index, line in enumerate(lines) if heading in line.lower())
    csv.field_size_limit(2**31 - 1)  # a cell holds a whole polygon
    delimiter = max(",;\t|", key=lines[first].count)
    table = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True)
    names = [re.sub(r".*[#=]", "", name).strip().lower() for name in next(table)]
    for row in table:
        if any(map(str.strip, row)):
            yield first + table.line_num, dict(zip(names, map(str.strip, row)))


def _table(path: Path) -> Shapes:
    shapes: Shapes = {}
    for line, row in _rows(read_text(path), _HEADING):
        with reading(f"{path}: line {line}"):
            if outline := json.loads(row[_HEADING] or "{}"):
                values = json.loads(row["region_attributes"] or "{}")
                shapes.setdefault(row["filename"], []).append(_shape(outline, values, {}))
    return shapes


def _table_3(path: Path) -> Shapes:
    shapes: Shapes = {}
    text = read_text(path)
    if not (found := re.search(r"# ATTRIBUTE = (\{.*\})", text)):
        raise ValueError("VIA's line `# ATTRIBUTE` is missing; save the project as JSON")
    attributes = json.loads(found[1])
    for line, row in _rows(text, _HEADING_3):
        with reading(f"{path}: line {line}"):
            cells = (row[key] for key in (_HEADING_3, "temporal_coordinates", "metadata"))
            numbers, times, values = map(json.loads, cells)
            if numbers:
                shape = _shape_3(numbers, times, values, attributes)
                shapes.setdefault(json.loads(row["file_list"])[0], []).append(shape)
    return shapes

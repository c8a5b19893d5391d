"""Parsing GeoJSON, in the forms that GDAL, QGIS and QuPath write."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mmkmax.datasets.importers.attributes import Attributes
from mmkmax.datasets.importers.records import class_name, reading

Entry = Mapping[str, Any]

_WITHOUT_AREA = dict(
    Point="points", MultiPoint="points", LineString="lines", MultiLineString="lines"
)
_TYPES = "FeatureCollection", "Feature", "GeometryCollection", "Polygon", "MultiPolygon"


class Feature(NamedTuple):
    """A shape with an area."""

    points: np.ndarray  # (P, 2), of all its rings in turn
    polygons: list[list[int]]  # the lengths of each part's rings: its outline, and then its holes
    attributes: Attributes
    number: int  # in its file, from 1


class Layer(NamedTuple):
    """The contents of one file."""

    path: Path
    features: list[Feature]
    skipped: list[str]  # the kind of each geometry that has no area
    crs: str | None  # as the file names it
    stuff: list[str]  # classes, as `predict` lists them
    is_from_qupath: bool


def is_geojson(content: Any) -> bool:
    """Whether a parsed JSON file is GeoJSON, or QuPath's bare list of features."""
    entries = content if isinstance(content, list) else [content]
    return any(isinstance(one, dict) and one.get("type") in _TYPES for one in entries)


def read_layer(path: Path, content: Any) -> Layer:
    """Read a parsed GeoJSON file's polygons, with their attributes and coordinate system."""
    features, skipped = [], list[str]()
    with reading(path):
        if content != [] and not is_geojson(content):
            raise ValueError("it is not GeoJSON, which holds features or polygons")
        entries = [*_entries(content)]
        members = content if isinstance(content, dict) else {}
        crs, stuff = _crs_name(members.get("crs")), [*map(class_name, members.get("stuff", ()))]
    for number, entry in enumerate(entries, 1):
        with reading(f"{path}: feature {number}"):
            if polygons := [*_polygons(entry["geometry"], skipped)]:
                points = np.concatenate([ring for rings in polygons for ring in rings])
                lengths = [[*map(len, rings)] for rings in polygons]
                attributes = _attributes(entry.get("properties") or {})
                features.append(Feature(points, lengths, attributes, number))
    is_from_qupath = bool(features) and all(_is_qupaths(one.attributes) for one in features)
    return Layer(path, features, skipped, crs, stuff, is_from_qupath)


def _is_qupaths(attributes: Attributes) -> bool:
    """Whether a feature has QuPath's kind of object. A map's features may have such a key too."""
    kinds = [*attributes.get("objectType", ()), *attributes.get("object_type", ())]
    return bool({*kinds} & {"annotation", "detection", "cell", "tile", "tmaCore", "tma_core"})


def _entries(content: Any) -> Iterator[Entry]:
    """Every feature, however deeply QuPath has nested it."""
    if isinstance(content, list):
        for one in content:
            yield from _entries(one)
    elif content["type"] == "FeatureCollection":
        yield from _entries(content["features"])
    elif content["type"] == "Feature":
        yield content
        yield from _entries((content.get("properties") or {}).get("childObjects") or [])
    else:
        yield dict(geometry=content)


def _crs_name(member: Any) -> str | None:
    if not member or isinstance(member, str):
        return member or None
    properties = member.get("properties") or {}
    if not (properties.get("code") or properties.get("name")):
        raise ValueError("its `crs` names no coordinate system")
    return f"EPSG:{properties['code']}" if "code" in properties else str(properties["name"])


def _polygons(geometry: Entry | None, skipped: list[str]) -> Iterator[list[np.ndarray]]:
    """The rings of each polygon in a geometry. What has no area is added to `skipped`."""
    if not geometry:
        skipped.append("features without a geometry")
    elif any(geometry.get("plane", {}).get(axis) for axis in "zt"):
        skipped.append("shapes on other planes of a stack")
    elif (kind := geometry["type"]) in _WITHOUT_AREA:
        skipped.append(_WITHOUT_AREA[kind])
    elif kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part, skipped)
    elif kind in ("Polygon", "MultiPolygon"):
        coordinates = geometry["coordinates"]
        for polygon in [coordinates] if kind == "Polygon" else coordinates:
            rings = [_ring(positions) for positions in polygon]
            if rings and len(rings[0]) >= 3:
                yield rings
            else:
                skipped.append("polygons with under three corners")
    else:
        raise ValueError(f"the geometry type {kind!r} is unknown")


def _ring(positions: Any) -> np.ndarray:
    """Read and check a ring's positions as (P, 2) points, without any heights."""
    if not isinstance(positions, list) or not all(
        isinstance(one, list) and len(one) >= 2 for one in positions
    ):
        raise ValueError("a polygon must be a list of rings, and a ring a list of [x, y]")
    points = np.array([one[:2] for one in positions], float).reshape(len(positions), 2)
    if not np.isfinite(points).all():
        raise ValueError("an outline has a coordinate that is not a number")
    return points


def _attributes(properties: Entry) -> Attributes:
    attributes = {}
    for key, value in properties.items():
        if isinstance(value, dict):  # QuPath's `classification`, of which a derived one has parts
            value = value.get("name") or ": ".join(map(str, value.get("names", ())))
        elif isinstance(value, float) and value.is_integer():
            value = int(value)
        values = value if isinstance(value, list) else [value]
        texts = [
            str(one).strip() for one in values if one is not None and not isinstance(one, dict)
        ]
        if any(texts):
            attributes[key] = [*filter(None, texts)]
    return attributes

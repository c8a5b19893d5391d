"""GeoJSON for QGIS and QuPath: a file an image, with a feature for each segment."""

from typing import Any

import numpy as np

from mmkmax.files.georeferencing import Georeference
from mmkmax.files.panoptic_writer import MODEL_LABELLED
from mmkmax.files.prediction_folder import PredictionFolder, SavedImage
from mmkmax.files.writing import json_lines
from mmkmax.inference.writers.outlines import polygons, signed_area
from mmkmax.inference.writers.source import Source
from mmkmax.structures import Category, Segments


def text(folder: PredictionFolder, saved: SavedImage, segments: Segments, source: Source) -> str:
    """Make the text of one image's file."""
    place = source.georeference
    document: dict[str, Any] = dict(type="FeatureCollection", description=MODEL_LABELLED)
    if place and place.crs:
        document["crs"] = dict(type="name", properties=dict(name=_name_of(place.crs)))
    document["stuff"] = [one.name for one in folder.classes if not one.isthing]
    document["features"] = (
        dict(
            type="Feature",
            properties=_properties(info, folder.classes[label], for_qupath=place is None),
            geometry=_geometry(parts, place),
        )
        for info, label, parts in zip(saved.infos, segments.labels, polygons(segments))
    )
    return "".join(json_lines(document))


def _name_of(crs: Any) -> str:
    """Name a coordinate system as GDAL reads it: by its code, or else in full."""
    code = crs.to_authority(confidence_threshold=100)
    if code == ("EPSG", "4326"):  # whose own order has latitude first
        return "urn:ogc:def:crs:OGC:1.3:CRS84"
    return f"urn:ogc:def:crs:{code[0]}::{code[1]}" if code else crs.to_wkt()


def _properties(info: dict[str, Any], category: Category, for_qupath: bool) -> dict[str, Any]:
    properties = {"class": category.name, "score": info["score"], "segment_id": info["id"]}
    if for_qupath:
        properties |= dict(
            objectType="annotation",
            classification=dict(name=category.name, color=category.color),
            measurements=dict(score=info["score"]),
        )
    return properties


def _geometry(parts: list[list[np.ndarray]], place: Georeference | None) -> dict[str, Any]:
    def points(ring: np.ndarray, is_hole: bool) -> list[Any]:
        ring = place.to_map(ring) if place else ring
        # RFC 7946 has the outside run anticlockwise, and holes clockwise.
        return (ring if (signed_area(ring) < 0) == is_hole else ring[::-1]).tolist()

    shapes = [[points(ring, index > 0) for index, ring in enumerate(part)] for part in parts]
    if len(shapes) == 1:
        return dict(type="Polygon", coordinates=shapes[0])
    return dict(type="MultiPolygon", coordinates=shapes)

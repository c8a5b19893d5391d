"""From the coordinates in a GeoJSON file to the pixels of georeferenced images."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mmkmax.datasets.importers.geojson_files import Feature, Layer
from mmkmax.datasets.importers.records import reading
from mmkmax.errors import InputError
from mmkmax.files.georeferencing import Georeference, crs_named, reproject

Places = Mapping[Path, Georeference]
Placed = dict[Path, list[Feature]]  # the features that touch each image, in its pixels

_DEGREES = "longitude and latitude"
_OWN = "the image's map coordinates"


def place(layer: Layer, places: Places) -> Placed:
    """Give each image the features that touch it."""
    if layer.crs:
        with reading(layer.path):
            placed = _placed(layer.features, places, crs_named(layer.crs))
    else:
        placed = _placed_where_it_fits(layer, places)
    if not any(placed.values()):
        (image, first), (x, y) = next(iter(places.items())), layer.features[0].points[0]
        left, top = first.transform[:2, 2]
        raise InputError(
            f"{layer.path}: none of its shapes lies on an image. The first is at {x:.8g}, {y:.8g} "
            f"in {layer.crs or 'a system that it does not name'}, and {image} starts at "
            f"{left:.8g}, {top:.8g} in {first.crs or 'a system that it does not name'}"
        )
    return placed


def _placed_where_it_fits(layer: Layer, places: Places) -> Placed:
    """Place a layer that has no `crs`, by whichever reading puts its shapes on the images.

    The standard means degrees, but tools also write pixels or the image's own coordinates.
    """
    readings = {}
    systems = {one.crs for one in places.values()} - {None}
    if systems and all((abs(one.points) <= (360, 90)).all() for one in layer.features):
        readings[_DEGREES] = _placed(layer.features, places, crs_named("OGC:CRS84"))
    if not (readings and all(crs.is_geographic for crs in systems)):
        readings[_OWN] = _placed(layer.features, places, None)
    if len(places) == 1:
        flat = {image: Georeference(np.eye(3), None, one.size) for image, one in places.items()}
        readings["pixels"] = _placed(layer.features, flat, None)

    counts = {name: _corners_on_images(placed, places) for name, placed in readings.items()}
    likely = [name for name in counts if 2 * counts[name] > max(counts.values())]
    if len(likely) > 1:
        raise InputError(
            f"{layer.path}: its coordinates could be {' or '.join(likely)}. Save it with a `crs`, "
            'or mark pixels as QuPath does, with the property "objectType": "annotation"'
        )
    name = [*likely, *readings][0]
    if name == _OWN and len(systems) > 1 and any(readings[name].values()):
        raise InputError(f"{layer.path}: it has no `crs`, and the images have several; add one")
    return readings[name]


def _corners_on_images(placed: Placed, places: Places) -> int:
    """Count the shapes' corners that lie on their images.

    Shapes under a pixel across do not count, since degrees that are taken for pixels give those.
    """
    return sum(
        int(((points >= -1) & (points - 1 <= places[image].size[::-1])).all(1).sum())
        for image, features in placed.items()
        for points in (one.points for one in features)
        if np.ptp(points, axis=0).max() > 0.99
    )


def _placed(features: Sequence[Feature], places: Places, crs: Any) -> Placed:
    """Place features whose coordinates are in `crs`, or else in each image's own system."""
    placed: Placed = {}
    for target in {one.crs for one in places.values()}:
        outlines = [one.points for one in features]
        if crs and target and crs != target:
            outlines = reproject(outlines, crs, target)
        lows, highs = (np.array([end(one, 0) for one in outlines]) for end in (np.min, np.max))
        for image, own in places.items():
            if own.crs == target:
                corners = own.to_map(np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * own.size[::-1])
                is_near = (lows < corners.max(0)) & (highs > corners.min(0)) & np.isfinite(highs)
                placed[image] = [
                    features[index]._replace(points=own.to_pixels(outlines[index]))
                    for index in np.flatnonzero(is_near.all(1)).tolist()
                ]
    return placed

"""GeoJSON, in map coordinates as QGIS writes it or in pixels as QuPath does."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from mmkmax.compat.collector import collector_paused
from mmkmax.datasets.importers.attributes import ClassNamer
from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.geojson_files import Feature, Layer, is_geojson, read_layer
from mmkmax.datasets.importers.geojson_placing import Placed, place
from mmkmax.datasets.importers.outlines import checked_points, rings_region
from mmkmax.datasets.importers.pairing import find_pairs, images_in, match
from mmkmax.datasets.importers.records import (
    ClassInfo,
    Item,
    Region,
    Size,
    Skipped,
    Source,
    reading,
)
from mmkmax.errors import InputError, first_few
from mmkmax.files.georeferencing import read_georeference
from mmkmax.files.json_text import read_any_json

_CLASS_KEYS = "class", "classification"  # `predict`'s and QuPath's
_BOOKKEEPING = {
    *("id", "fid", "objectid", "ogc_fid", "area", "shape_area", "shape_leng", "shape_length"),
    *("objecttype", "object_type", "islocked", "ismissing", "color", "score", "segment_id"),
}


def find(folder: Folder) -> Source | None:
    """Find GeoJSON labels in a folder, or return None."""
    contents = {path: one for path, one in folder.json_files.items() if is_geojson(one)}
    paths = sorted([*contents, *folder.label_files(".geojson")])
    if not paths or _has_masks_too(folder):
        return None
    with collector_paused():
        layers = {
            path: read_layer(path, contents.get(path) or read_any_json(path)) for path in paths
        }
    source, images = Source("GeoJSON polygons", []), images_in(folder)
    if not images:
        raise InputError(
            f"{paths[0]}: there is no image in {folder.images or folder.root}; give `--images`"
        )
    images_of = _own_images(folder, images, paths, source.notes)
    if not images_of:
        images_of = _shared_images(folder, images, paths)
        source.unannotated = "empty"
    shapes = (feature.attributes for path in images_of for feature in layers[path].features)
    class_of = ClassNamer(folder, shapes, source.notes, _CLASS_KEYS, _BOOKKEEPING)

    for path, own in images_of.items():
        layer, skipped = layers[path], layers[path].skipped
        source.classes |= dict.fromkeys(layer.stuff, ClassInfo(is_thing=False))
        on_map = _on_map(layer, own, folder.exif)
        for image, features in (on_map or dict.fromkeys(own, layer.features)).items():
            named = []
            for feature in features:
                with reading(f"{path}: feature {feature.number}"):
                    named.append((class_of(feature.attributes), feature))
            read = None
            if named or len(own) == 1:
                read, skipped = partial(_regions, named, skipped, not on_map), []
            split = folder.split_of(image) or folder.split_of(path)
            source.items.append(Item(image, split, path, read))
    if folder.path.is_dir():
        rest = {*images} - {item.image for item in source.items}
        source.items += [Item(image, folder.split_of(image), image, None) for image in rest]
    source.items.sort(key=lambda item: item.image)
    return source


def _has_masks_too(folder: Folder) -> bool:
    """Whether there are masks too. They are then the labels, as GeoJSON often outlines tiles."""
    if folder.format or folder.attributes or not folder.path.is_dir():
        return False
    with suppress(InputError):
        return bool(folder.masks or find_pairs(folder))
    return False


def _own_images(
    folder: Folder, images: Sequence[Path], paths: Sequence[Path], notes: list[str]
) -> dict[Path, list[Path]]:
    """The image that each file is named after."""
    pairs = match(folder, images, paths)
    images_of = {own[0]: [image] for image, own in pairs.masks_of.items() if own}
    for image, own in pairs.masks_of.items():
        if len(own) > 1:
            raise InputError(f"{image}: its labels could be {own[0]} or {own[1]}; keep one of them")
    if len(paths) == 1 and pairs.is_by_number:  # as in roads_v2.geojson, which is for all
        return {}
    if images_of and (strays := [str(path) for path in paths if path not in images_of]):
        notes.append(f"{len(strays)} file(s) of labels have no image: {first_few(strays)}")
    notes += pairs.notes
    return images_of


def _shared_images(
    folder: Folder, images: Sequence[Path], paths: Sequence[Path]
) -> dict[Path, list[Path]]:
    """The images of one file for all, or of one file for each split."""
    if len(paths) == 1:
        return {paths[0]: [*images]}
    path_of = {folder.split_of(path, by_own_name=True): path for path in paths}
    if len(path_of) < len(paths) or path_of.keys() != {*map(folder.split_of, images)}:
        raise InputError(
            f"{folder.path}: no image has the name of {first_few([one.name for one in paths])}. "
            "Name each file as its image, or give one file for all as the source, with `--images`"
        )
    return {
        path: [image for image in images if folder.split_of(image) == split]
        for split, path in path_of.items()
    }


def _on_map(layer: Layer, images: Sequence[Path], exif: str) -> Placed | None:
    """Each image's features by way of the map, or None if the file is in one image's pixels."""
    may_be_pixels = len(images) == 1 and not layer.crs
    if not layer.features or (may_be_pixels and layer.is_from_qupath):
        return None
    places = {}
    for image in images:
        if georeference := read_georeference(image, exif):
            places[image] = georeference
        elif may_be_pixels:
            return None
        else:
            need = f"is in {layer.crs}" if layer.crs else "is named after no image"
            raise InputError(
                f"{layer.path}: it {need}, but {image} has no GeoTIFF tags or world file to place "
                "it on a map. A file in pixels needs its image's name, and no `crs`"
            )
    return place(layer, places)


def _regions(
    features: Sequence[tuple[str, Feature]], skipped: Sequence[str], is_in_pixels: bool, size: Size
) -> list[Region | Skipped]:
    regions = [Region.union(name, _parts(feature, size)) for name, feature in features]
    if is_in_pixels and regions:
        if not any(region.mask.any() for region in regions):
            raise ValueError(
                "none of its shapes covers a pixel. If they are in map coordinates, the image "
                "needs GeoTIFF tags or a world file"
            )
        checked_points(np.concatenate([feature.points for _, feature in features]), size)
    return [*regions, *map(Skipped, skipped)]


def _parts(feature: Feature, size: Size) -> Iterator[Region]:
    ends = np.cumsum([length for lengths in feature.polygons for length in lengths])
    rings = iter(np.split(feature.points, ends))
    for lengths in feature.polygons:
        yield rings_region([next(rings) for _ in lengths], size)

"""PASCAL VOC's layout, which LabelMe and CVAT export too."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.mask_files import open_mask
from mmkmax.datasets.importers.mask_reading import UNLABELLED, MaskReader
from mmkmax.datasets.importers.mask_survey import Survey
from mmkmax.datasets.importers.pairing import pair
from mmkmax.datasets.importers.records import Region, Size, Source, check_size, pieces
from mmkmax.files.masks import packed_colors, single_channel
from mmkmax.structures.classes import clean_name
from mmkmax.structures.segments import distinct_values

_CLASS_FOLDERS = {"SegmentationClass", "SegmentationClassPNG"}
_BACKGROUNDS = ("0", "background", "_background_")
_BORDERS = 255, 0xC0E0E0  # around objects: as an index, and as its colour


def find(folder: Folder) -> Source | None:
    """Find PASCAL VOC's class masks and any object masks in a folder, or return None."""
    pictures = folder.pictures()
    masks = [path for path in pictures if _CLASS_FOLDERS.intersection(path.parts)]
    if not masks or folder.masks:
        return None
    images = [path for path in pictures if "Segmentation" not in "/".join(folder.parts(path)[:-1])]
    pairs = pair(folder, folder.pictures(folder.images) if folder.images else images, masks)
    pairs.require_one_each()
    reader = MaskReader.of(replace(folder, format="voc"), Survey(masks))  # so, surely classes
    has_objects = any(_objects_of(mask).is_file() for mask in masks)
    read = (
        partial(_regions, reader, {*_BACKGROUNDS} - {*folder.wanted})
        if has_objects
        else reader.regions
    )
    listed = folder.listed_splits("Segmentation")
    description = "VOC class and object masks" if has_objects else "VOC class masks"
    source = pairs.source(folder, description, partial(partial, read))
    source.items = [
        item._replace(split=listed.get(clean_name(item.image.stem), item.split))
        for item in source.items
    ]
    return reader.describe(source)


def _objects_of(mask: Path) -> Path:
    parts = (one.replace("Class", "Object") if one in _CLASS_FOLDERS else one for one in mask.parts)
    return Path(*parts)


def _regions(reader: MaskReader, backgrounds: set[str], path: Path, size: Size) -> Iterator[Region]:
    """Yield a region for each class and object number. The background stays unlabelled."""
    indices, classes = reader.classes_in(path, size)
    with open_mask(_objects_of(path)) as image:
        numbers = single_channel(image) if len(image.getbands()) == 1 else packed_colors(image)
        assert numbers is not None
        check_size(_objects_of(path), numbers.shape, size)
        border = {"P": _BORDERS[0], "RGB": _BORDERS[1]}.get(image.mode, 0)
    numbers = np.where(numbers == border, 0, numbers).astype(np.int64)
    pairs, objects = distinct_values(numbers * len(classes) + indices)
    for index, box, mask in pieces(objects):
        number, label = divmod(int(pairs[index]), len(classes))
        name, color = classes[label]
        if name != UNLABELLED and (number or name not in backgrounds):
            yield Region(name, box, mask, is_shape=number > 0, color=color)

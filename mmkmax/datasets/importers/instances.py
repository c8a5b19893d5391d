"""Masks in which each value is one object, as in most microscopy data."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from mmkmax.datasets.importers.class_masks import paired_source
from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.records import Region, Size, Source, check_size, class_name, pieces
from mmkmax.errors import InputError
from mmkmax.files.images import open_image
from mmkmax.files.masks import packed_colors, single_channel
from mmkmax.structures.segments import distinct_values


def find(folder: Folder) -> Source | None:
    if folder.legend or len(folder.classes) > 1:
        raise InputError(f"{folder.path}: the objects have one class; give `--classes NAME`")
    name = class_name(next(iter(folder.classes), "object"))
    return paired_source(folder, "masks of objects", partial(partial, _regions, name))


def _regions(name: str, path: Path, size: Size) -> Iterator[Region]:
    with open_image(path) as image:
        values = single_channel(image)
        values = packed_colors(image) if values is None else values
    check_size(path, values.shape, size)
    numbers, indices = distinct_values(values)
    for index, box, mask in pieces(indices):
        if numbers[index]:
            yield Region(name, box, mask)

"""Masks in which each value is one object, as in most microscopy data, or each file is."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.mask_files import cut_at_half, open_mask, refuse_jpeg
from mmkmax.datasets.importers.mask_reading import IGNORED_COLOR
from mmkmax.datasets.importers.mask_survey import Survey
from mmkmax.datasets.importers.pairing import Pairs, find_pairs
from mmkmax.datasets.importers.records import Region, Size, Source, check_size, pieces
from mmkmax.errors import InputError
from mmkmax.files.masks import mask_void, packed_colors, single_channel
from mmkmax.structures.segments import distinct_values


def find(folder: Folder) -> Source | None:
    """Find masks of objects in a folder, or return None."""
    pairs = find_pairs(folder)
    if not pairs or not (folder.format or _have_names_of_objects(pairs)):
        return None
    name, survey = folder.only_class(pairs.notes), Survey(pairs.masks)
    is_by_file = any(len(masks) > 1 for masks in pairs.masks_of.values())
    is_soft = (is_by_file or survey.has_jpeg) and survey.is_soft(has_two_classes=True)
    if not is_soft and survey.values and 0 not in survey.values:
        pairs.notes.append("no mask has the value 0, so a background would be taken as an object")
    if not is_by_file and (is_soft or survey.share_in_one_part < 0.5):
        pairs.notes.append(
            "each value is taken as one object, even where it has several parts. To make each part "
            "an object, give `--format masks --classes background NAME --things NAME`"
        )
    reader = _ObjectReader(name, folder.ignore, survey.top if is_soft else None)
    description = "a mask of each object" if is_by_file else "masks of numbered objects"
    return pairs.source(folder, description, lambda *masks: partial(reader.regions, masks))


def _have_names_of_objects(pairs: Pairs) -> bool:
    """Whether each image has a folder of several masks, with names that no classes would have."""
    groups = [own for own in pairs.masks_of.values() if own]
    names = {mask.stem for mask in pairs.masks if not mask.stem.isalpha()}
    folders = {mask.parent for mask in pairs.masks}
    return 1 < len(groups) == len(folders) < len(names) == len(pairs.masks)


@dataclass
class _ObjectReader:
    name: str
    ignore: Collection[str]
    top: float | None  # of soft masks, which are cut at half of it

    def regions(self, paths: Sequence[Path], size: Size) -> Iterator[Region]:
        for path in paths:
            found = [*self._objects(path, size)]
            if len(paths) > 1 and sum(region.name == self.name for region in found) > 1:
                raise InputError(
                    f"{path}: its image has {len(paths)} masks, so each should be one object, but "
                    "this has several; give `--masks` with the folder to read"
                )
            yield from found

    def _objects(self, path: Path, size: Size) -> Iterator[Region]:
        with open_mask(path) as image:
            check_size(path, (image.height, image.width), size)
            void = mask_void(image)
            image = cut_at_half(image, self.top, path) if self.top else refuse_jpeg(image, path)
            values = single_channel(image)
            numbers, indices = distinct_values(packed_colors(image) if values is None else values)
            has_borders = tuple((image.getpalette() or [])[765:]) == IGNORED_COLOR  # as VOC has
        if void is not None:
            numbers, indices[void] = np.append(numbers, -1), len(numbers)
        for index, box, mask in pieces(indices):
            number = int(numbers[index])
            is_color = values is None and number >= 0
            text = f"#{number.to_bytes(3, 'little').hex()}" if is_color else str(number)
            if text in self.ignore:
                yield Region(text, box, mask)  # the caller ignores it, and knows that it did
            elif number < 0 or (number == 255 and has_borders):  # StarDist ignores negative ones
                yield Region(None, box, mask)
            elif number:
                yield Region(self.name, box, mask)

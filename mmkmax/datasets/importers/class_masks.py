"""Folders of images and of class masks."""

from functools import partial

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.mask_reading import MaskReader
from mmkmax.datasets.importers.mask_survey import Survey
from mmkmax.datasets.importers.pairing import find_pairs
from mmkmax.datasets.importers.records import Source


def find(folder: Folder) -> Source | None:
    """Find images with one class mask each in a folder, or return None."""
    if not (pairs := find_pairs(folder)):
        return None
    pairs.require_one_each()
    reader = MaskReader.of(folder, Survey(pairs.masks))
    return reader.describe(pairs.source(folder, "class masks", partial(partial, reader.regions)))

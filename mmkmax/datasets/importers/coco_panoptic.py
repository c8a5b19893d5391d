"""COCO's panoptic format itself, for splitting it or changing its classes."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from mmkmax.datasets.importers.coco import add_categories, files_with
from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.records import Item, Region, Size, Source, check_size, pieces
from mmkmax.errors import InputError
from mmkmax.files.annotations import AnnotationFile, ImageRecord
from mmkmax.files.masks import read_segments
from mmkmax.structures import ClassList


def find(folder: Folder) -> Source | None:
    """Find COCO panoptic files in a folder, or return None."""
    paths = files_with(folder, "segments_info")
    source = Source("COCO panoptic files", [])
    for path in paths:
        names = add_categories(source, path, folder.documents[path])
        file = AnnotationFile(path)
        # Which are things is decided later, and here two ids may share a name.
        entries = [dict(id=key, name=repr(key), isthing=1) for key in names]
        file.document["categories"] = entries
        records = file.records(ClassList.from_entries(entries, path), "empty")
        masks = _mask_folder(folder, path, records[0])
        split = folder.split_of(path, by_own_name=True)
        for record in records:
            image = folder.require_image(str(record.image_name), path, [masks])
            read = partial(_regions, record, masks, [*names.values()]) if record.mask_name else None
            source.items.append(Item(image, split or folder.split_of(image), path, read))
    return source if paths else None


def _mask_folder(folder: Folder, path: Path, record: ImageRecord) -> Path:
    """Find the folder of a JSON file's masks. COCO names it as the file is named."""
    usual = [path.with_suffix(""), path.with_name("masks"), path.with_name("panoptic")]
    for masks in [folder.masks] if folder.masks else usual:
        with suppress(InputError):
            record.locate_mask(masks)
            return masks
    raise InputError(f"{path}: its mask {record.mask_name} is not beside it; give `--masks`")


def _regions(record: ImageRecord, masks: Path, names: list[str], size: Size) -> Iterator[Region]:
    path = Path(record.locate_mask(masks))
    segments = read_segments(path, record.segment_ids, record.labels, record.crowd)
    check_size(path, segments.ids.shape, size)
    for index, box, mask in pieces(segments.ids - 1):
        yield Region(names[segments.labels[index]], box, mask, bool(segments.crowd[index]))

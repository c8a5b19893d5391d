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
from mmkmax.files.panoptic_writer import LABELLER
from mmkmax.files.promises import are_class_masks, is_exhaustive, stuff_in
from mmkmax.structures import ClassList
from mmkmax.structures.segments import IGNORED


def find(folder: Folder) -> Source | None:
    """Find COCO panoptic files in a folder, or return None."""
    paths = files_with(folder, "segments_info")
    source = Source("COCO panoptic files", [])
    for path in paths:
        names = add_categories(source, path, folder)
        file = AnnotationFile(path)
        doubted = stuff_in(file) & {*folder.wanted}
        source.exhaustive.add(frozenset(names.values()) if is_exhaustive(file) else None)
        source.labellers.update(filter(None, [file.document.get(LABELLER)]))
        # Which are things is decided later, and here two ids may share a name.
        entries = [dict(id=key, name=repr(key), isthing=1) for key in names]
        file.document["categories"] = entries
        records = file.records(ClassList.from_entries(entries, path), "empty")
        masks = _mask_folder(folder, path, records[0])
        split = folder.split_of(path, by_own_name=True)
        kinds = [
            (name, not (name in doubted and are_class_masks(label, records, masks)))
            for label, name in enumerate(names.values())
        ]
        for record in records:
            image = folder.require_image(str(record.image_name), path, [masks])
            read = partial(_regions, record, masks, kinds) if record.mask_name else None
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


def _regions(
    record: ImageRecord, masks: Path, kinds: list[tuple[str, bool]], size: Size
) -> Iterator[Region]:
    """Yield an image's segments. `kinds` has each class's name, and whether those are shapes."""
    segments = record.read(masks)
    check_size(Path(record.locate_mask(masks)), segments.ids.shape, size)
    for index, box, mask in pieces(segments.ids - 1):
        label = segments.labels[index]
        name, is_shape = (None, True) if label == IGNORED else kinds[label]
        yield Region(name, box, mask, bool(segments.crowd[index]), is_shape)

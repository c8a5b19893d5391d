"""Folders of images and of class masks, paired by name."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.mask_reading import MaskReader
from mmkmax.datasets.importers.records import Item, Source
from mmkmax.errors import InputError, first_few
from mmkmax.structures.classes import clean_name

_IMAGE_WORDS = re.compile(r"jpegimages|images?|img_dir|imgs?|photos?|frames?|pictures?")
_MASK_WORDS = re.compile(
    r"masks?|labels?(?![a-z])|annot(ations?)?|ann_dir|segmentations?|ground_?truths?"
    r"|(?<![a-z])(gt|segs?|anns?)(?![a-z])"
)
_MASK_ENDING = re.compile(r"[_.-](masks?|labels?|gt|seg|L)$")


def find(folder: Folder) -> Source | None:
    if not (source := paired_source(folder, "class masks", lambda mask: mask)):
        return None
    reader = MaskReader.of(folder, [item.labels for item in source.items if item.read])
    source.items = [
        item._replace(read=item.read and partial(reader.regions, item.labels))
        for item in source.items
    ]
    return reader.describe(source)


def paired_source(
    folder: Folder, description: str, reader_of: Callable[[Path], object]
) -> Source | None:
    roles = {path: _role(folder, path) for path in folder.pictures()}
    masks = [path for path, role in roles.items() if role == "mask"]
    masks = folder.pictures(folder.masks) if folder.masks else masks
    if not masks:
        return None
    # Where some folders say that they hold images, the others hold something else.
    wanted = "image" if "image" in roles.values() else None
    images = [path for path, role in roles.items() if role == wanted]
    images = folder.pictures(folder.images) if folder.images else images
    mask_of = pair(folder, sorted({*images} - {*masks}), masks)
    source = Source(description, items_of(folder, mask_of, reader_of))
    if strays := {*masks} - {*mask_of.values()}:
        names = first_few(sorted(map(str, strays)))
        source.notes.append(f"{len(strays)} mask(s) have no image: {names}")
    others = {str(path.parent) for path in roles.keys() - mask_of.keys() - {*masks}}
    if others and not (folder.images or folder.masks):
        source.notes.append(
            f"the pictures in {first_few(sorted(others))} were left out; "
            "`--images` and `--masks` choose other folders"
        )
    return source


def items_of(
    folder: Folder, mask_of: dict[Path, Path | None], reader_of: Callable[[Path], object]
) -> list[Item]:
    return [
        Item(image, folder.split_of(image), mask or image, mask and reader_of(mask))  # type: ignore[arg-type]
        for image, mask in mask_of.items()
    ]


def _role(folder: Folder, path: Path) -> str | None:
    """By the file's own name, or by the nearest folder that says."""
    if _MASK_ENDING.search(path.stem) and path.suffix.lower() not in (".jpg", ".jpeg"):
        return "mask"
    for name in reversed(folder.parts(path)[:-1]):
        if _MASK_WORDS.search(name.lower()):
            return "mask"
        if _IMAGE_WORDS.search(name.lower()):
            return "image"
    return None


def pair(folder: Folder, images: Sequence[Path], masks: Sequence[Path]) -> dict[Path, Path | None]:
    """Each image's mask: the one of its name, or among several the one in the matching folder."""
    by_stem = defaultdict(list)
    for mask in masks:
        stem = clean_name(mask.stem)
        for name in {stem, _MASK_ENDING.sub("", stem)}:
            by_stem[name].append(mask)
    stems = Counter(clean_name(image.stem) for image in images)
    mask_of: dict[Path, Path | None] = {}
    for image in images:
        stem = clean_name(image.stem)
        found = by_stem.get(stem) or by_stem.get(clean_name(image.name), [])  # as in a.jpg.png
        if len(found) > 1 or stems[stem] > 1:
            found = [mask for mask in found if _place(folder, mask) == _place(folder, image)]
        if len(found) > 1:
            raise InputError(f"{image}: its mask could be {found[0]} or {found[1]}; give `--masks`")
        mask_of[image] = found[0] if found else None
    for mask, count in Counter(filter(None, mask_of.values())).items():
        if count > 1:
            raise InputError(f"{mask}: it could belong to {count} images; give `--images`")
    if not any(mask_of.values()):
        raise InputError(
            f"{folder.root}: no image has a mask of its name, such as {masks[0]}; "
            "`--images` and `--masks` name the two folders"
        )
    return mask_of


def _place(folder: Folder, path: Path) -> str:
    """A file's folders, less the words that tell images from masks."""
    named = [root for root in (folder.masks, folder.images) if root and path.is_relative_to(root)]
    text = "/".join(path.relative_to(named[0]).parts[:-1] if named else folder.parts(path)[:-1])
    return re.sub(r"[\W_]", "", _MASK_WORDS.sub("", _IMAGE_WORDS.sub("", text.lower())))

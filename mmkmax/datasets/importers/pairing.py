"""Which pictures are images and which are masks, and which belong together."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mmkmax.datasets.importers.folder import Folder, split_named
from mmkmax.datasets.importers.records import Item, Reader, Source
from mmkmax.errors import InputError, first_few
from mmkmax.structures.classes import clean_name

_MASK_SUFFIXES = {".gif"}  # besides those of images
_IMAGE_WORDS = re.compile(r"jpegimages|images?|img_dir|imgs?|photos?|frames?|pictures?")
_MASK_WORDS = re.compile(
    r"masks?|labels?(?![a-z])|annot(ations?)?|ann_dir|segmentations?|ground_?truths?"
    r"|(?<![a-z])(gt|segs?|anns?)(?![a-z])"
)
_MASK_ENDING = re.compile(r"[_.-](masks?|labels?|gt|seg|L)$")
_NUMBERED_ENDING = re.compile(r"[_.-]masks?[_-]?\d+$")
_IMAGE_TAG = re.compile(r"(?<![a-z])(images?|img|raw|sat)(?![a-z])")
_MASK_TAG = re.compile(r"(?<![a-z])(masks?|labels?|lbl|gt|seg(mentation)?|instances?)(?![a-z])")
_BY_PRODUCT = re.compile(r"_(flows|dP|cellprob|outlines|cp_output)(_.*)?$")  # Cellpose's
_OF_OBJECTS = re.compile(r"instance|object|(?<![a-z])inst(?![a-z])")

_Keys = Callable[[Path], list[str]]


@dataclass
class Pairs:
    masks_of: dict[Path, list[Path]]  # by image
    notes: list[str] = field(default_factory=list)

    @property
    def masks(self) -> list[Path]:
        return [mask for own in self.masks_of.values() for mask in own]

    def require_one_each(self) -> None:
        for image, masks in self.masks_of.items():
            if len(masks) > 1:
                raise InputError(
                    f"{image}: its mask could be {masks[0]} or {masks[1]}; give `--masks`. If each "
                    "file is one object, give `--format instances --classes NAME`"
                )

    def source(self, folder: Folder, description: str, reader_of: Callable[..., Reader]) -> Source:
        """`reader_of` gets an image's masks."""
        items = [
            Item(image, folder.split_of(image), [*own, image][0], reader_of(*own) if own else None)
            for image, own in self.masks_of.items()
        ]
        return Source(description, items, notes=self.notes)


def find_pairs(folder: Folder) -> Pairs | None:
    roles = _roles(folder)
    masks = [path for path, role in roles.items() if role == "mask"]
    # Where some folders say that they hold images, the others hold something else.
    wanted = "image" if "image" in roles.values() else None
    images = [path for path in folder.pictures() if roles.get(path, "") == wanted]
    images = folder.pictures(folder.images) if folder.images else images
    if folder.masks:
        masks = folder.pictures(folder.masks, _MASK_SUFFIXES)
    elif folder.format:  # the user says that there are masks, so their folder may have any name
        rest = sorted(roles.keys() - {*images})
        if folder.format == "instances":  # there may be class masks too
            masks = [one for one in rest if _OF_OBJECTS.search(one.parent.name.lower())] or masks
        masks = masks or rest
    if not masks:
        return None
    pairs = pair(folder, sorted({*images} - {*masks}), masks)
    if strays := {*masks} - {*pairs.masks}:
        names = first_few(sorted(map(str, strays)))
        pairs.notes.append(f"{len(strays)} mask(s) have no image: {names}")
    others = {str(path.parent) for path in roles.keys() - pairs.masks_of.keys() - {*masks}}
    if others and not (folder.images or folder.masks):
        pairs.notes.append(
            f"the pictures in {first_few(sorted(others))} were left out; "
            "`--images` and `--masks` choose other folders"
        )
    return pairs


def _roles(folder: Folder) -> dict[Path, str | None]:
    """By the file's own name, or by the nearest folder that says."""
    pictures = folder.pictures(also=_MASK_SUFFIXES)
    stems, named = {path.stem for path in pictures}, {(p.parent, p.stem) for p in pictures}
    untagged = {(p.parent, _bare(p.stem)) for p in pictures if not _MASK_TAG.search(p.stem.lower())}

    def role(path: Path) -> str | None:
        if _MASK_ENDING.search(path.stem) and path.suffix.lower() not in (".jpg", ".jpeg"):
            return "mask"
        own = path.stem, _NUMBERED_ENDING.sub("", path.stem)
        has_image = any((path.parent, _bare(name)) in untagged for name in own)
        if has_image and _MASK_TAG.search(path.stem.lower()):
            return "mask"
        # A folder with the name of an image, as in masks/frame1/, says least.
        for name in sorted(reversed(folder.parts(path)[:-1]), key=stems.__contains__):
            if _MASK_WORDS.search(name.lower()):
                return "mask"
            if _IMAGE_WORDS.search(name.lower()):
                return "image"
        return None

    def is_by_product(path: Path) -> bool:
        origin = _BY_PRODUCT.sub("", path.stem)
        return origin != path.stem and (path.parent, origin) in named

    return {path: role(path) for path in pictures if not is_by_product(path)}


def pair(folder: Folder, images: Sequence[Path], masks: Sequence[Path]) -> Pairs:
    """Each image takes the masks that fit it in the surest way, of those that no other took."""
    place = {path: _place(folder, path) for path in (*images, *masks)}
    stems = {clean_name(image.stem) for image in images}
    alone = {key for key, count in Counter(map(place.get, images)).items() if count == 1}
    alone = {key for key in alone if key and not split_named(key)}

    def stem(path: Path) -> list[str]:
        return [clean_name(path.stem)]

    def names(image: Path) -> list[str]:
        return [*stem(image), clean_name(image.name)]  # as in a.jpg.png

    def less_ending(mask: Path) -> list[str]:
        return [one.sub("", stem(mask)[0]) for one in (_MASK_ENDING, _NUMBERED_ENDING)]

    def less_suffix(mask: Path) -> list[str]:
        name = clean_name(mask.stem)
        starts = [name[: gap.start()] for gap in re.finditer(r"[\W_]", name)]
        return [start for start in starts if start in stems][-1:]

    def here(keys: _Keys) -> _Keys:
        return lambda path: [f"{place[path]}/{key}" for key in keys(path)]

    ways: list[tuple[_Keys, _Keys]] = [  # the keys of an image, and those of a mask
        (here(names), here(less_ending)),
        (stem, lambda mask: [*map(clean_name, folder.parts(mask)[:-1])]),  # a folder for each image
        (names, less_ending),
        (here(lambda image: [_bare(image.stem)]), here(lambda mask: [_bare(mask.stem)])),
        (here(stem), here(less_suffix)),
        (stem, less_suffix),
        (lambda image: [*{place[image]} & alone], lambda mask: [place[mask]]),
    ]
    masks_of: dict[Path, list[Path]] = {image: [] for image in images}
    free = {*masks}
    for keys_of_image, keys_of_mask in ways:
        waiting = defaultdict(set)
        for image in images:
            for key in () if masks_of[image] else keys_of_image(image):
                waiting[key].add(image)
        for mask in sorted(free):
            owners = {image for key in keys_of_mask(mask) for image in waiting.get(key, ())}
            owners = {image for image in owners if place[mask].startswith(place[image])} or owners
            if len(owners) > 1:
                raise InputError(
                    f"{mask}: it could belong to {len(owners)} images; give `--images`"
                )
            if owners:
                masks_of[owners.pop()].append(mask)
                free.remove(mask)
    if len(free) == len(masks):
        raise InputError(
            f"{folder.root}: no image has a mask of its name, such as {masks[0]}; "
            "`--images` and `--masks` name the two folders"
        )
    return Pairs(masks_of)


def _bare(stem: str) -> str:
    """A name, less the words that tell images from masks."""
    return "_".join(re.findall(r"[^\W_]+", _MASK_TAG.sub("_", _IMAGE_TAG.sub("_", stem.lower()))))


def _place(folder: Folder, path: Path) -> str:
    """A file's folders, less the words that tell images from masks."""
    named = [root for root in (folder.masks, folder.images) if root and path.is_relative_to(root)]
    text = "/".join(path.relative_to(named[0]).parts[:-1] if named else folder.parts(path)[:-1])
    return re.sub(r"[\W_]", "", _MASK_WORDS.sub("", _IMAGE_WORDS.sub("", text.lower())))

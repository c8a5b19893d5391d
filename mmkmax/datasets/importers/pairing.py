"""Which pictures are images and which are masks, and which belong together."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mmkmax.datasets.importers.folder import Folder, split_named
from mmkmax.datasets.importers.mask_files import looks_like_mask
from mmkmax.datasets.importers.numbering import pair_by_number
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
    """The masks that belong to each image, with notes on how they were matched."""

    masks_of: dict[Path, list[Path]]  # by image
    notes: list[str] = field(default_factory=list)
    is_by_number: bool = False

    @property
    def masks(self) -> list[Path]:
        return [mask for own in self.masks_of.values() for mask in own]

    def require_one_each(self) -> None:
        """Refuse an image that has several masks."""
        for image, masks in self.masks_of.items():
            if len(masks) > 1:
                raise InputError(
                    f"{image}: its mask could be {masks[0]} or {masks[1]}; give `--masks`. If each "
                    "file is one object, give `--format instances --classes NAME`"
                )

    def source(self, folder: Folder, description: str, reader_of: Callable[..., Reader]) -> Source:
        """Make a source of the pairs. `reader_of` gets an image's masks, and gives its reader."""
        items = [
            Item(image, folder.split_of(image), [*own, image][0], reader_of(*own) if own else None)
            for image, own in self.masks_of.items()
        ]
        return Source(description, items, notes=self.notes)


def images_in(folder: Folder) -> list[Path]:
    """The pictures that are images, for labels that are no pictures themselves."""
    return _images(folder, _roles(folder)) or folder.pictures(folder.images)


def _images(folder: Folder, roles: Mapping[Path, str | None]) -> list[Path]:
    if folder.images:
        return folder.pictures(folder.images)
    # Where some folders say that they hold images, the others hold something else.
    wanted = "image" if "image" in roles.values() else None
    return [path for path in folder.pictures() if roles.get(path, "") == wanted]


def find_pairs(folder: Folder) -> Pairs | None:
    """Tell a folder's masks from its images and pair them, or return None if it has no masks."""
    roles = _roles(folder)
    images, chosen = _images(folder, roles), _named_masks(folder)
    masks = [path for path, role in roles.items() if role == "mask"]
    if folder.format and not folder.masks:  # there are masks, so their folder may have any name
        rest = sorted(roles.keys() - {*images})
        if folder.format == "instances":  # there may be class masks too
            chosen = [one for one in rest if _OF_OBJECTS.search(one.parent.name.lower())]
        masks = masks or rest
    masks = chosen if chosen or folder.masks else masks
    if not masks:
        return None
    pairs = pair(folder, sorted({*images} - {*masks}), masks)
    if not chosen:
        spare = {path for path, role in roles.items() if role != "image"} - {*pairs.masks}
        _refuse_rival_folder(folder, pairs, spare)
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


def _named_masks(folder: Folder) -> list[Path]:
    """List the masks in the folder that `--masks` names, or in each split's of that name."""
    if not folder.masks:  # but `predict`'s need no naming
        return folder.pictures(folder.predicted_masks) if folder.predicted_masks else []
    pictures = [] if folder.masks.is_dir() else folder.pictures(also=_MASK_SUFFIXES)
    named = [path for path in pictures if str(folder.masks) in folder.parts(path)[:-1]]
    return named or folder.pictures(folder.masks, _MASK_SUFFIXES)


def _refuse_rival_folder(folder: Folder, pairs: Pairs, spare: Collection[Path]) -> None:
    """Ask which is meant, if another folder has a mask for most of the images too."""
    images = [image for image, own in pairs.masks_of.items() if own]
    used = {path.parent for path in (*images, *pairs.masks)}
    by_name = defaultdict(list)
    for path in sorted(spare):
        if path.parent not in used:
            by_name[path.parent.name].append(path)
    for own in (own for own in by_name.values() if 2 * len(own) > len(images)):
        try:
            rival = match(folder, images, own)
        except InputError:
            continue
        if 2 * len(rival.masks) > len(images) and any(map(looks_like_mask, rival.masks[:5])):
            first, second = pairs.masks[0].parent, rival.masks[0].parent
            raise InputError(
                f"{folder.root}: the masks could be those in {first} or those in {second}; "
                f"give `--masks` with one, as in `--masks {shlex.quote(second.name)}`"
            )


def _roles(folder: Folder) -> dict[Path, str | None]:
    """Class each picture as "image" or "mask", by its name or by the nearest folder that says."""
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
    """Match masks to images, and refuse if none has an image."""
    pairs = match(folder, images, masks)
    if not pairs.masks:
        options = [f"`--{name}`" for name in ("images", "masks") if not getattr(folder, name)]
        advice = f", or choose the right folder with {' or '.join(options)}" if options else ""
        raise InputError(
            f"{folder.root}: no image has a mask of its name or number, such as {masks[0]}. "
            f"Give each mask its image's name{advice}"
        )
    return pairs


def match(folder: Folder, images: Sequence[Path], masks: Sequence[Path]) -> Pairs:
    """Match masks to images by name. Each image takes the free masks that fit it most surely."""
    place = {path: _place(folder, path) for path in (*images, *masks)}
    stems = {clean_name(image.stem) for image in images}
    alone = {key for key, count in Counter(map(place.get, images)).items() if count == 1}
    alone = {key for key in alone if key and not split_named(key)}

    def stem(path: Path) -> list[str]:
        return [clean_name(path.stem)]

    def names(image: Path) -> list[str]:
        """List an image's names: bare, whole as in a.jpg.png, and as QuPath shortens a.ome.tif."""
        return [*stem(image), clean_name(image.name), stem(image)[0].removesuffix(".ome")]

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
    if len(free) < len(masks) or not (numbered := pair_by_number(folder, images, masks)):
        return Pairs(masks_of)
    image, mask = next(iter(numbered.items()))
    note = f"the labels are paired by the numbers in their names, as {mask.name} with {image.name}"
    return Pairs(masks_of | {image: [mask] for image, mask in numbered.items()}, [note], True)


def _bare(stem: str) -> str:
    """A name, less the words that tell images from masks."""
    return "_".join(re.findall(r"[^\W_]+", _MASK_TAG.sub("_", _IMAGE_TAG.sub("_", stem.lower()))))


def _place(folder: Folder, path: Path) -> str:
    """A file's folders, less the words that tell images from masks."""
    named = [root for root in (folder.masks, folder.images) if root and path.is_relative_to(root)]
    text = "/".join(path.relative_to(named[0]).parts[:-1] if named else folder.parts(path)[:-1])
    return re.sub(r"[\W_]", "", _MASK_WORDS.sub("", _IMAGE_WORDS.sub("", text.lower())))

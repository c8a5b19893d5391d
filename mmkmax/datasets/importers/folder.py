"""The files of a source, and what their names say."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from os.path import commonpath, normpath
from pathlib import Path, PurePosixPath
from typing import Any

from mmkmax.compat.collector import collector_paused
from mmkmax.datasets.importers.records import Item, class_name, reading
from mmkmax.errors import InputError
from mmkmax.files.json_text import read_any_json, read_text
from mmkmax.files.names import IMAGE_SUFFIXES, visible_files
from mmkmax.files.prediction_folder import LISTING, has_class_masks, masks_and_pictures
from mmkmax.structures.classes import clean_name

SPLITS = dict(train="train(ing)?", val="val(id(ation)?)?", test="test(ing)?")


def split_named(text: str) -> str | None:
    """The split in a name such as `valid`, `trainannot` or `instances_val2017`."""
    found = [
        split
        for split, word in SPLITS.items()
        if re.search(rf"(?<![a-z]){word}(annot)?(?![a-z])", text.lower())
    ]
    return found[0] if len(found) == 1 else None


def _files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    previews = {"__MACOSX", "@eaDir"}  # from macOS's archives and Synology's servers
    return sorted(path for path in visible_files(folder) if previews.isdisjoint(path.parts))


def _key(name: str) -> str:
    """A file's name less its folders. An archive from Windows may leave those in the name."""
    return clean_name(name.rpartition("\\")[2]).casefold()


def _without_image_data(entry: dict[str, Any]) -> dict[str, Any]:
    return entry | dict(imageData=True) if entry.get("imageData") else entry


@dataclass
class Folder:
    """A source, and what the user says of it.

    Args:
        path: A folder, or the one file of labels to read.
        images, masks: Folders, where the user names them.
        legend, classes: A file or a list that names the values in masks.
        ignore: Names of classes, or values in masks, that mean "unlabelled".
        wanted: Names that the user has given as things or stuff.
        format: The only one to look for.
        attributes: Those of VIA's regions or GeoJSON's features that name their classes.
        exif: "apply" if the labels are for the images as a viewer turns them, or "ignore".
    """

    path: Path
    images: Path | None = None
    masks: Path | None = None
    legend: Path | None = None
    classes: Sequence[str] = ()
    ignore: Collection[str] = ()
    wanted: Collection[str] = ()
    format: str | None = None
    attributes: Sequence[str] = ()
    exif: str = "apply"

    def __post_init__(self) -> None:
        """A folder that the user names may be relative to the source."""
        self.images, self.masks = (
            self.root / one if one and not one.exists() and (self.root / one).is_dir() else one
            for one in (self.images, self.masks)
        )

    @cached_property
    def root(self) -> Path:
        """The folder that holds the source's files, even where `path` is one file of labels."""
        if not self.path.exists():
            raise InputError(f"{self.path}: no such file or folder")
        if self.path.is_dir():
            return self.path
        parent = self.path.absolute().parent
        return parent.parent if parent.name.lower() == "annotations" else parent

    @cached_property
    def files(self) -> list[Path]:
        """Every visible file in `root` and below it."""
        return _files(self.root)

    def label_files(self, *suffixes: str) -> list[Path]:
        """List the files with these suffixes. Where `path` is a file, only that one counts."""
        files = self.files if self.path.is_dir() else [self.path.absolute()]
        return [path for path in files if path.suffix.lower() in suffixes]

    def pictures(self, folder: Path | None = None, also: Collection[str] = ()) -> list[Path]:
        """List the images and masks in `folder`, or in the source. `also` gives more suffixes."""
        files = _files(folder) if folder else self.files
        results = self.results if folder in (None, self.images) else ()
        suffixes = {*IMAGE_SUFFIXES, *also}
        return [path for path in files if path.suffix.lower() in suffixes and path not in results]

    def listed_splits(self, task: str) -> dict[str, str]:
        """Give each image's split, by its stem, from VOC's lists in `ImageSets/TASK`."""
        return {
            clean_name(line): split
            for path in self.files
            if path.match(f"ImageSets/{task}/*.txt") and (split := split_named(path.stem))
            if task != "Main" or "_" not in path.stem  # `cat_train.txt` is one class's list
            for line in read_text(path).splitlines()
        }

    @cached_property
    def results(self) -> set[Path]:
        """The masks and pictures that `predict` has written among the images."""
        files = {*self.files, *(_files(self.images) if self.images else ())}
        return {one for path in files if path.name == LISTING for one in masks_and_pictures(path)}

    @cached_property
    def predicted_masks(self) -> Path | None:
        """The folder of `predict`'s class masks, if the user gave it or the one above it."""
        inner = self.root / "masks" if (self.root / LISTING).is_file() else self.root
        return folder if has_class_masks(folder := self.masks or inner) else None

    @cached_property
    def json_files(self) -> dict[Path, Any]:
        """The contents of every JSON file. Embedded images are read again when needed."""
        with collector_paused():
            return {
                path: read_any_json(path, object_hook=_without_image_data)
                for path in self.label_files(".json")
            }

    @cached_property
    def documents(self) -> dict[Path, dict[str, Any]]:
        """The JSON files that hold objects."""
        return {path: one for path, one in self.json_files.items() if isinstance(one, dict)}

    def only_class(self, notes: list[str]) -> str:
        """The name of objects whose files give them none."""
        if self.legend or len(self.classes) > 1:
            raise InputError(f"{self.path}: its objects have one class; give `--classes NAME`")
        if not self.classes:
            notes.append("nothing names the objects' class; `--classes NAME` does")
        with reading("--classes"):
            return class_name(next(iter(self.classes), "object"))

    def parts(self, path: Path) -> tuple[str, ...]:
        """Split a path into its parts below the source, or below a folder that the user named."""
        roots = (root for root in (self.root, self.images, self.masks) if root)
        return next(path.relative_to(root).parts for root in roots if path.is_relative_to(root))

    def split_of(self, path: Path, by_own_name: bool = False) -> str | None:
        """Find a file's split by the nearest folder that names one, or if asked by its name."""
        names = self.parts(path)[: None if by_own_name else -1]
        return next(filter(None, map(split_named, reversed(names))), None)

    @cached_property
    def _by_name(self) -> dict[str, list[Path]]:
        by_name = defaultdict(list)
        for path in self.pictures(self.images):
            by_name[_key(path.name)].append(path)
        return by_name

    @cached_property
    def _folder_names(self) -> set[str]:
        """The names of the images' folders and their siblings, which may have lost all images."""
        folders = {path.parent for paths in self._by_name.values() for path in paths}
        siblings = {one for parent in {one.parent for one in folders} for one in parent.iterdir()}
        inside = (one for one in siblings if one.is_relative_to(self.images or self.root))
        return {clean_name(one.name) for one in inside if one.is_dir()}

    def image_named(self, name: str, near: Path, masks: Collection[Path] = ()) -> Path | None:
        """The image that the file `near` names, with whatever folders it had where it was made."""
        wanted = PurePosixPath(clean_name(name.replace("\\", "/")))
        found = [
            path
            for path in self._by_name.get(_key(wanted.name), ())
            if not any(path.is_relative_to(folder) for folder in masks)
        ]
        if wanted.parent.name in self._folder_names:  # then one elsewhere is another image
            found = [path for path in found if clean_name(path.parent.name) == wanted.parent.name]
        if len(found) < 2:
            return next(iter(found), None)

        def likeness(path: Path) -> tuple[int, ...]:
            own = [clean_name(part) for part in path.as_posix().replace("\\", "/").split("/")]
            tail = [one == other for one, other in zip(own[::-1], wanted.parts[::-1])]
            is_in_split = self.split_of(path) == self.split_of(near, by_own_name=True)
            shared = len(Path(commonpath([path.absolute(), near.absolute()])).parts)
            is_beside = path in (near.parent / wanted, self.images and self.images / wanted)
            return is_beside, [*tail, False].index(False), is_in_split, shared

        first, second = sorted(found, key=likeness, reverse=True)[:2]
        if likeness(first) == likeness(second):
            raise InputError(f"{near}: {name} could be {first} or {second}; give `--images`")
        return first

    def image_of(self, name: str, labels: Path) -> Path:
        """Find the one image that a file labels. A renamed pair has its old name inside."""
        name = name.replace("\\", "/")
        near = Path(normpath(labels.parent / name)), labels.with_suffix(PurePosixPath(name).suffix)
        own = (one for one in near if one in self._by_name.get(_key(one.name), ()))
        return next(own, None) or self.require_image(name, labels)

    def require_image(self, name: str, near: Path, masks: Collection[Path] = ()) -> Path:
        """Find an image as `image_named` does, or refuse the file `near` if there is none."""
        path = self.image_named(name, near, masks)
        if path is None:
            place = self.images or self.root
            raise InputError(f"{near}: its image {name} is not in {place}; give `--images`")
        return path


def unlabelled(folder: Folder, labelled: Collection[Path | None]) -> list[Item]:
    """Make items of the images that have no labels, unless the source is one file of labels."""
    images = folder.pictures(folder.images) if folder.path.is_dir() else []
    return [Item(one, folder.split_of(one), one, None) for one in images if one not in labelled]


def short_names(paths: Iterable[Path]) -> dict[Path, str]:
    """Each path below the folder that they all share, without the backslashes of Windows."""
    paths = list(paths)
    root = commonpath([path.absolute().parent for path in paths]) if paths else ""
    names = {path: path.absolute().relative_to(root).as_posix() for path in paths}
    taken = {*names.values()}
    for path, name in names.items():
        if "\\" in name:
            filler = "_"
            while name.replace("\\", filler) in taken:
                filler += "_"
            names[path] = name.replace("\\", filler)
            taken.add(names[path])
    return names

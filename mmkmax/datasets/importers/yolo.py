"""YOLO's segmentation format: a text file an image, with a class and a polygon on each line."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from mmkmax.datasets.importers.folder import SPLITS, Folder
from mmkmax.datasets.importers.legends import find_legend
from mmkmax.datasets.importers.outlines import polygon_region
from mmkmax.datasets.importers.records import (
    ClassInfo,
    Item,
    Region,
    Size,
    Skipped,
    Source,
    class_name,
    reading,
)
from mmkmax.errors import InputError
from mmkmax.files.json_text import read_text
from mmkmax.structures.classes import clean_name

_FIRST_LINE = re.compile(r"\s*[\d.]+\s+[-\d.]")


def find(folder: Folder) -> Source | None:
    texts = {_key(folder, path): path for path in folder.files if path.suffix.lower() == ".txt"}
    images = folder.pictures(folder.images)
    labels = {image: texts.get(_key(folder, image)) for image in images}
    if folder.images and not any(labels.values()):  # its own folders then say nothing
        stems = Counter(key[-1] for key in texts)
        by_stem = {key[-1]: path for key, path in texts.items() if stems[key[-1]] == 1}
        labels = {image: by_stem.get(clean_name(image.stem)) for image in images}
    if not any(_FIRST_LINE.match(read_text(text)) for text in labels.values() if text):
        return None
    path, settings = _settings(folder)
    names = None if folder.legend or folder.classes else settings.get("names")
    with reading(path):
        pairs = names.items() if isinstance(names, dict) else enumerate(names or ())
        names = {int(key): class_name(name) for key, name in pairs} or find_legend(folder).by_value
        listed, notes = _listed_splits(folder, path, settings)
    items = []
    for image, text in labels.items():
        split = next(filter(None, map(listed.get, (image, *image.parents))), None)
        read = partial(_regions, text, names) if text else None
        if text or split or not listed:  # what is neither labelled nor listed is no part of it
            items.append(Item(image, split or folder.split_of(image), text or image, read))
    classes = dict.fromkeys(names.values(), ClassInfo())
    source = Source("YOLO segmentation labels", items, classes, notes, "empty")
    if not names:
        notes.append("no file names the classes, so they go by their numbers; see `--classes`")
    if strays := {text for text in texts.values() if "labels" in text.parts} - {*labels.values()}:
        source.notes.append(f"{len(strays)} file(s) of labels have no image, such as {min(strays)}")
    return source


def _key(folder: Folder, path: Path) -> tuple[str, ...]:
    """What an image and its labels share."""
    folders = [part for part in folder.parts(path)[:-1] if part not in ("images", "labels")]
    return tuple(map(clean_name, (*folders, path.stem)))


def _settings(folder: Folder) -> tuple[Path, Mapping[str, Any]]:
    for path in folder.label_files(".yaml", ".yml"):
        try:  # all as text, or the class `no` would be False
            settings = yaml.load(read_text(path), yaml.BaseLoader)
        except yaml.YAMLError as error:
            raise InputError(f"{path}: the YAML is invalid ({error})") from None
        if isinstance(settings, dict) and "names" in settings:
            if "kpt_shape" in settings:
                raise InputError(f"{path}: these are key points, which have no area")
            return path, settings
    return folder.root, {}


def _listed_splits(
    folder: Folder, path: Path, settings: Mapping[str, Any]
) -> tuple[dict[Path, str], list[str]]:
    """The split of each folder or image that the settings name, and notes of any that is absent."""
    splits: dict[Path, str] = {}
    notes = []
    for split in SPLITS:
        entries = settings.get(split) or []
        for entry in entries if isinstance(entries, list) else [entries]:
            found = _below(path.parent, entry)
            if found and found.is_file():
                for line in filter(str.strip, read_text(found).splitlines()):
                    splits.setdefault(folder.require_image(line, found), split)
            elif found:
                splits.setdefault(found, split)  # training comes first
            else:
                notes.append(f"{path}: its {split} split, {entry}, is not there")
    return splits, notes


def _below(folder: Path, entry: str) -> Path | None:
    """Paths there are often another machine's, or start with a `..` that means nothing."""
    parts = [part for part in entry.replace("\\", "/").split("/") if part.strip(".")]
    tails = (folder.joinpath(*parts[start:]) for start in range(len(parts)))
    return next(filter(Path.exists, tails), None)


def _regions(path: Path, names: Mapping[int, str], size: Size) -> Iterator[Region | Skipped]:
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if not line.strip():
            continue
        with reading(f"{path}: line {number}"):
            label, *shares = map(float, line.split())
            if label % 1 or label < 0 or (names and label not in names):
                raise ValueError(f"{label:g} is not the number of a class")
            if len(shares) % 2 or not all(-0.5 <= share <= 1.5 for share in shares):
                raise ValueError("the coordinates must be pairs of shares of the image's size")
            points = np.reshape(shares, (-1, 2)) * size[::-1]
            if len(points) == 2:  # the centre and the size
                corners = *(points[0] - points[1] / 2), *(points[0] + points[1] / 2)
                yield Skipped("boxes without outlines", corners)
            else:
                name = names.get(int(label), f"{label:g}")
                yield polygon_region(name, [points.tolist()], size) or Skipped("points")

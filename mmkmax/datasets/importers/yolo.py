"""YOLO's segmentation format: a text file an image, with a class and a polygon on each line."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.legends import find_legend
from mmkmax.datasets.importers.outlines import polygon_region
from mmkmax.datasets.importers.records import (
    ClassInfo,
    Item,
    Region,
    Size,
    Skipped,
    Source,
    reading,
)
from mmkmax.datasets.importers.yolo_settings import read_settings, root_elsewhere
from mmkmax.files.json_text import read_text
from mmkmax.structures.classes import clean_name

_FIRST_LINE = re.compile(r"\s*[\d.]+\s+[-\d.]")


def find(folder: Folder) -> Source | None:
    """Find YOLO segmentation labels in a folder, or return None."""
    given, root = folder, root_elsewhere(folder)
    folder = replace(given, path=root) if root else given
    texts = {_key(folder, path): path for path in folder.files if path.suffix.lower() == ".txt"}
    images = folder.pictures(folder.images)
    labels = {  # `predict` labels a.jpg in a.jpg.txt, if there is an a.png too
        image: texts.get(_key(folder, Path(f"{image}.txt"))) or texts.get(_key(folder, image))
        for image in images
    }
    if folder.images and not any(labels.values()):  # its own folders then say nothing
        stems = Counter(key[-1] for key in texts)
        by_stem = {key[-1]: path for key, path in texts.items() if stems[key[-1]] == 1}
        labels = {image: by_stem.get(clean_name(image.stem)) for image in images}
    if not any(_FIRST_LINE.match(read_text(text)) for text in labels.values() if text):
        return None
    settings = read_settings(given, folder)
    listed, notes = settings.splits, settings.notes
    names = {} if folder.legend or folder.classes else settings.names
    names = names or find_legend(folder).by_value
    is_tracked = _is_tracked(filter(None, labels.values()), notes)
    items = []
    for image, text in labels.items():
        split = next(filter(None, map(listed.get, (image, *image.parents))), None)
        read = partial(_regions, text, names, is_tracked) if text else None
        if text or split or not listed:  # what is neither labelled nor listed is no part of it
            items.append(Item(image, split or folder.split_of(image), text or image, read))
    classes = {
        name: ClassInfo(False if name in settings.stuff else None) for name in names.values()
    }
    source = Source("YOLO segmentation labels", items, classes, notes, "empty")
    if not names:
        notes.append("no file names the classes, so they go by their numbers; see `--classes`")
    if strays := {text for text in texts.values() if "labels" in text.parts} - {*labels.values()}:
        source.notes.append(f"{len(strays)} file(s) of labels have no image, such as {min(strays)}")
    return source


def _key(folder: Folder, path: Path) -> tuple[str, ...]:
    """Reduce a path to the parts that an image and its labels share."""
    folders = [part for part in folder.parts(path)[:-1] if part not in ("images", "labels")]
    return tuple(map(clean_name, (*folders, path.stem)))


def _is_tracked(paths: Iterable[Path], notes: list[str]) -> bool:
    """Whether every line ends in a track's number, as Ultralytics saves those of a video."""
    ends = set()
    for row in (line.split() for path in paths for line in read_text(path).splitlines()):
        if row and not (row[-1].isdecimal() and int(row[-1])):
            return False
        ends.update(row[-1:])
    if ends == {"1"}:
        notes.append("every line ends in 1, which may be a track's number but is not read as one")
    return ends != {"1"}


def _regions(
    path: Path, names: Mapping[int, str], is_tracked: bool, size: Size
) -> Iterator[Region | Skipped]:
    rows = [line.split()[: -1 if is_tracked else None] for line in read_text(path).splitlines()]
    # A saved prediction ends in its score. Where only some lines would, one has lost a number.
    has_scores = all(len(row) % 2 == 0 for row in rows)
    for number, row in enumerate(rows, 1):
        if not row:
            continue
        with reading(f"{path}: line {number}"):
            label, *shares = map(float, row)
            if has_scores and 0 <= shares[-1] <= 1:
                yield Skipped("scores after the coordinates")
                shares.pop()
            if label % 1 or label < 0 or (names and label not in names):
                raise ValueError(f"{label:g} is not the number of a class")
            if len(shares) % 2 or not all(-0.5 <= share <= 1.5 for share in shares):
                raise ValueError(
                    "the coordinates must be pairs of shares of the image's size, "
                    "with a score after them on every line or on none"
                )
            points = np.reshape(shares, (-1, 2)) * size[::-1]
            name = names.get(int(label), f"{label:g}")
            if len(points) == 2:  # the centre and the size
                corners = *(points[0] - points[1] / 2), *(points[0] + points[1] / 2)
                yield Skipped.box(name, *corners)
            else:
                yield polygon_region(name, [points.tolist()], size) or Skipped("points")

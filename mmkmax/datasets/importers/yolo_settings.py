"""Ultralytics' `data.yaml`: the classes, and where each split's images are."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from mmkmax.datasets.importers.folder import Folder, split_named
from mmkmax.datasets.importers.records import class_name, reading
from mmkmax.errors import InputError
from mmkmax.files.json_text import read_text

_NULLS = ("", "~", "null", "Null", "NULL", "None")
_SPLIT_KEYS = "train", "val", "valid", "validation", "test"


@dataclass
class Settings:
    """What a `data.yaml` says of the classes and the splits."""

    names: dict[int, str] = field(default_factory=dict)
    stuff: list[str] = field(default_factory=list)  # as `predict` lists it
    splits: dict[Path, str] = field(default_factory=dict)  # of each folder or image that it lists
    notes: list[str] = field(default_factory=list, compare=False)


def read_settings(given: Folder, data: Folder) -> Settings:
    """Read the YAML files in `given`, which must agree, and find their splits in `data`."""
    found = {path: _settings(data, path, entries) for path, entries in _documents(given)}
    first = next(iter(found.values()), Settings())
    for path, settings in found.items():
        if settings != first:
            raise InputError(f"{min(found)} and {path} differ; give one of them as the source")
    return first


def root_elsewhere(folder: Folder) -> Path | None:
    """The folder that `path` names, for a YAML file that is given apart from its data."""
    for path, entries in () if folder.path.is_dir() else _documents(folder):
        with reading(path):
            roots = [(path.parent / one).resolve() for one in _listed(entries.get("path"))]
        return next(filter(Path.is_dir, roots), None)
    return None


def _documents(folder: Folder) -> Iterator[tuple[Path, dict[str, Any]]]:
    for path in folder.label_files(".yaml", ".yml"):
        try:  # all as text, or the class `no` would be False
            entries = yaml.load(read_text(path), yaml.BaseLoader)
        except yaml.YAMLError as error:
            raise InputError(f"{path}: the YAML is invalid ({error})") from None
        if isinstance(entries, dict) and ("names" in entries or {"nc", "train"} <= entries.keys()):
            if "kpt_shape" in entries:
                raise InputError(f"{path}: these are key points, which have no area")
            yield path, entries


def _listed(entry: Any) -> list[str]:
    return [
        one for one in (entry if isinstance(entry, list) else [entry]) if one not in (None, *_NULLS)
    ]


def _settings(folder: Folder, path: Path, entries: dict[str, Any]) -> Settings:
    with reading(path):
        names = entries.get("names")
        names = names if isinstance(names, dict | list) else _listed(names)
        pairs = names.items() if isinstance(names, dict) else enumerate(names)
        stuff = [*map(class_name, entries.get("stuff") or ())]
        settings = Settings({int(key): class_name(name) for key, name in pairs}, stuff)
        stated = (_below(path.parent, one) for one in _listed(entries.get("path")))
        roots = [*filter(None, stated), path.parent]
        roots = [root for root in roots if root.is_relative_to(folder.root)] or [folder.root]
        inner = [one for one in roots[-1].iterdir() if (one / "labels").is_dir()]
        if len(inner) == 1:  # the data's folder may have been renamed
            roots += inner
        for key in _SPLIT_KEYS:
            split, repeats = str(split_named(key)), 0
            for entry in _listed(entries.get(key)):
                found = next(filter(None, (_below(root, entry) for root in roots)), None)
                if found is None:
                    settings.notes.append(f"{path}: its {split} split, {entry}, is not there")
                for one in _images(folder, found) if found else ():
                    repeats += settings.splits.setdefault(one, split) != split
            if repeats:
                settings.notes.append(
                    f"{path}: what `{key}` shares with an earlier split stays there"
                )
    return settings


def _images(folder: Folder, entry: Path) -> list[Path]:
    """List a split's entry: a folder of images as itself, or the images that a file names."""
    if entry.is_dir():
        return [entry]
    lines = filter(None, map(str.strip, read_text(entry).splitlines()))
    return [folder.require_image(line, entry) for line in lines]


def _below(folder: Path, entry: str) -> Path | None:
    """Find the longest tail of a listed path that exists in `folder`.

    Paths there are often another machine's, or start with a `..` that means nothing.
    """
    parts = [part for part in entry.replace("\\", "/").split("/") if part.strip(".")]
    tails = (folder.joinpath(*parts[start:]) for start in range(len(parts) or 1))
    return next(filter(Path.exists, tails), None)

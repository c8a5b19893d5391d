"""The classes of an imported source, and which of them are things."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mmkmax.datasets.importers.conversion import Converted
from mmkmax.datasets.importers.painting import Rules
from mmkmax.datasets.importers.records import BOXES, ClassInfo, Color, Source
from mmkmax.errors import InputError
from mmkmax.structures import ClassList


def rules_for(source: Source, asked: Rules) -> Rules:
    """The user's rules, with the source's own word on the classes that they leave open."""
    kinds = {
        name: one.is_thing
        for name, one in source.classes.items()
        if one.is_thing is not None and not asked.ignores(name)
    }
    later_on_top = source.later_on_top if asked.later_on_top is None else asked.later_on_top
    asked = replace(asked, exhaustive=asked.exhaustive or _stays_exhaustive(source, asked))
    return replace(asked, kinds={**kinds, **asked.kinds}, later_on_top=later_on_top)


def _stays_exhaustive(source: Source, asked: Rules) -> bool:
    """Whether a source of exhaustive imports makes one. If their promises differ, it is refused."""
    if asked.background or not any(source.exhaustive):
        return False
    if len(source.exhaustive) > 1:
        raise InputError(
            f"{source.items[0].labels}: the source's sets are not all exhaustive for the same "
            "classes, so give them apart to `new-config --data`. If every object of all their "
            "classes is labelled in each, give `--exhaustive`"
        )
    return True


def classes_of(path: Path, source: Source, images: Sequence[Converted], asked: Rules) -> ClassList:
    """List the classes that occur in the converted images, in the source's order."""
    has_shapes, colors = defaultdict[str, bool](bool), dict[str, Color]()
    for image in images:
        for name, is_shape in zip(image.names, image.is_shape):
            has_shapes[name] |= is_shape
        for name, color in image.colors.items():
            if colors.setdefault(name, color) != color:
                raise InputError(
                    f"{path}: the masks' palettes differ, so the index of {name!r} "
                    "may mean several classes; give `--legend` with each class's colour"
                )
    seen = {name for image in images for _, name in image.events} | {*has_shapes}
    if asked.exhaustive and asked.background and asked.background not in seen:
        raise InputError(
            f"{path}: with --exhaustive, --background names the source's own class for the rest, "
            f"and there is no {asked.background!r}; leave out one of the two"
        )
    for name in (*asked.kinds, *asked.ignore):
        if name not in seen | {*source.classes, asked.background}:
            raise InputError(
                f"{path}: there is no class {name!r}; "
                f"there are {', '.join(map(repr, sorted(has_shapes)[:50]))}"
            )
    if not has_shapes.keys() - {asked.background}:
        skipped = sorted({kind for one in images for what, kind in one.events if what == "skipped"})
        cause = f", only {' and '.join(skipped)}" if skipped else ""
        cure = ". `--outline-boxes` outlines them with a model" if BOXES in skipped else ""
        raise InputError(f"{path}: it has no labelled area{cause}{cure}")
    kinds = rules_for(source, asked).kinds
    names = dict.fromkeys([*source.classes, *sorted(has_shapes, key=_natural_order)])
    entries = [
        dict(
            name=name,
            isthing=kinds.get(name, has_shapes[name]),
            color=source.classes.get(name, ClassInfo()).color,
        )
        for name in names
        if name in has_shapes
    ]
    return ClassList.from_entries(entries, path)


def _natural_order(name: str) -> list[str]:
    return [part.zfill(12) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]

"""The list of classes. A label is a position in it."""

import colorsys
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple, Self

import numpy as np
from mmdet.evaluation import INSTANCE_OFFSET

from mmkmax.errors import InputError
from mmkmax.structures.json_values import as_flag, as_id

# MMDetection encodes a pixel as label + instance * INSTANCE_OFFSET, and void takes one label.
MAX_CLASSES = INSTANCE_OFFSET - 1

BACKGROUND = "background"

# A dataset's name, or entries like those of a COCO panoptic file's `categories`.
ClassSpec = str | Sequence[Mapping[str, Any]]
# What a dataset's `metainfo` may say of its classes.
NAMING_KEYS = "classes", "thing_classes", "stuff_classes"
CLASS_KEYS = {*NAMING_KEYS, "category_ids", "palette", "flip_pairs"}


class Category(NamedTuple):
    """One class."""

    name: str
    isthing: bool
    id: int | str  # in annotation and submission files
    color: tuple[int, ...]
    mirror: str | None = None  # the class that it is in a mirror; None leaves that to its name

    def entry(self) -> dict[str, Any]:
        """The class as a config or a JSON file lists it."""
        return {key: value for key, value in self._asdict().items() if value is not None}


def clean_name(name: object) -> str:
    """A class's name in one form, since editors differ in their accents and outer spaces."""
    return unicodedata.normalize("NFC", str(name)).strip()


def is_background(name: str) -> bool:
    """Whether a class is named as tools name all that is not labelled."""
    return name.strip("_").casefold() == BACKGROUND


def kinds_by_name(things: Iterable[str], stuff: Iterable[str]) -> dict[str, bool]:
    """Whether each named class is a thing."""
    if isinstance(things, str) or isinstance(stuff, str):
        raise InputError("`things` and `stuff` must be lists of class names")
    kinds = dict.fromkeys(map(clean_name, stuff), False)
    for name in map(clean_name, things):
        if not kinds.setdefault(name, True):
            raise InputError(f"{name!r} is named both as a thing and as stuff")
    return kinds


def spread_color(index: int) -> tuple[int, ...]:
    """A colour for any index, far in hue from those of its neighbours."""
    hue = (0.6 + index * 0.618034) % 1
    saturation, value = (0.85, 0.6, 1.0)[index // 5 % 3], (0.95, 0.7)[index // 3 % 2]
    return tuple(round(255 * part) for part in colorsys.hsv_to_rgb(hue, saturation, value))


class ClassList(tuple[Category, ...]):
    """Classes in label order. Things and stuff may be mixed."""

    @classmethod
    def from_entries(cls, entries: Iterable[Mapping[str, Any]], source: object) -> Self:
        """Read and check `name`, `isthing`, and the optional `id` and `color` of each entry."""
        classes = cls(_category(entry, label, source) for label, entry in enumerate(entries))
        if not 0 < len(classes) <= MAX_CLASSES:
            raise InputError(f"{source}: {len(classes)} classes; 1 to {MAX_CLASSES} are supported")
        for field in ("name", "id"):
            value, count = Counter(getattr(one, field) for one in classes).most_common(1)[0]
            if count > 1:
                raise InputError(f"{source}: {count} categories have the {field} {value!r}")
        by_name = {one.name: one for one in classes}
        for one in classes:
            other = by_name.get(one.mirror or one.name)
            if not other or (other.mirror, other.isthing) != (one.mirror and one.name, one.isthing):
                raise InputError(
                    f"{source}: {one.name!r} and {one.mirror!r} are no pair for a mirror to swap; "
                    "they must be two things or two stuff classes, and in no other pair"
                )
        return classes

    @classmethod
    def from_metainfo(cls, metainfo: Mapping[str, Any]) -> Self:
        """Read an OpenMMLab dataset's metainfo. Without `thing_classes`, all is stuff."""
        things = set(metainfo.get("thing_classes", ()))
        entries = [dict(name=name, isthing=name in things) for name in metainfo["classes"]]
        for field, key in (("id", "category_ids"), ("color", "palette")):
            for entry, value in zip(entries, metainfo.get(key) or ()):
                entry[field] = value
        classes = cls.from_entries(entries, "the dataset's metainfo")
        return classes.with_flip_pairs(metainfo.get("flip_pairs"))

    def with_flip_pairs(self, pairs: Any) -> Self:
        """These classes, of which a mirror swaps just these pairs. None changes nothing."""
        if pairs is None:
            return self
        if not isinstance(pairs, list | tuple) or not all(
            isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs
        ):
            raise InputError(f"`flip_pairs` is {pairs!r}, not a list of pairs of class names")
        mirrors = {clean_name(a): clean_name(b) for pair in pairs for a, b in (pair, pair[::-1])}
        if unknown := sorted(mirrors.keys() - {*self.names}):
            raise InputError(f"`flip_pairs` names {unknown[0]!r}, which is not a class")
        entries = [dict(one.entry(), mirror=mirrors.get(one.name, one.name)) for one in self]
        return self.from_entries(entries, "`flip_pairs`")

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(one.name for one in self)

    @property
    def is_thing(self) -> np.ndarray:
        return np.array([one.isthing for one in self])

    def labels_in(self, other: "ClassList") -> np.ndarray:
        """Each class's label in `other`, by name, or -1."""
        labels = {name: label for label, name in enumerate(other.names)}
        return np.array([labels.get(name, -1) for name in self.names])

    def with_stuff(self, name: str) -> Self:
        """These classes, with `name` after them unless it is among them."""
        if clean_name(name) in self.names:
            return self
        free = next(number for number in count(1) if all(one.id != number for one in self))
        return self.from_entries([*self.entries(), dict(name=name, isthing=0, id=free)], name)

    def check_dataset(self, metainfo: Mapping[str, Any]) -> None:
        """Refuse a dataset whose labels would mean something else to a model with these classes."""
        names, things = metainfo.get("classes"), metainfo.get("thing_classes")
        own = self.metainfo()
        if names is not None and tuple(names) != own["classes"]:
            raise InputError(
                f"the model's {len(self)} classes are not the dataset's {len(names)}, in the same "
                "order; give all datasets one `metainfo`, or them and the model the same `classes`"
            )
        if things is not None and set(things) != set(own["thing_classes"]):
            raise InputError("the model and the dataset disagree on which `classes` are things")

    def entries(self) -> list[dict[str, Any]]:
        """The classes as a COCO panoptic file's `categories`."""
        return [dict(one.entry(), isthing=int(one.isthing)) for one in self]

    def metainfo(self) -> dict[str, Any]:
        """The classes as OpenMMLab's datasets describe theirs."""
        pairs = [(one.name, one.mirror) for one in self if one.mirror and one.name < one.mirror]
        return dict(
            dict(flip_pairs=pairs) if any(one.mirror for one in self) else {},
            classes=self.names,
            thing_classes=tuple(one.name for one in self if one.isthing),
            stuff_classes=tuple(one.name for one in self if not one.isthing),
            category_ids=tuple(one.id for one in self),
            palette=[one.color for one in self],
        )


def _category(entry: Mapping[str, Any], label: int, source: object) -> Category:
    if not isinstance(entry, Mapping) or entry.get("name") is None:
        raise InputError(f"{source}: the category {entry!r} needs a `name` and `isthing`")
    name = clean_name(entry["name"])
    if entry.get("isthing") is None:
        raise InputError(
            f"{source}: the category {name!r} has no `isthing`, so things cannot be told from "
            "stuff; name it after `--things` or `--stuff`"
        )
    try:
        isthing, category_id = as_flag(entry["isthing"]), as_id(entry.get("id", label + 1))
    except ValueError as error:
        raise InputError(f"{source}: the category {name!r}: {error}") from None
    color, mirror = as_color(entry.get("color")) or spread_color(label), entry.get("mirror")
    return Category(name, isthing, category_id, color, clean_name(mirror) if mirror else None)


def as_color(value: Any) -> tuple[int, ...] | None:
    """Read a colour. Anything but three bytes counts as none, as colours only serve pictures."""
    try:
        parts = tuple(int(as_id(part)) for part in value)
    except (TypeError, ValueError):
        return None
    return parts if len(parts) == 3 and all(0 <= part < 256 for part in parts) else None


def with_metainfo(known: ClassList | None, metainfo: Mapping[str, Any]) -> ClassList | None:
    """The classes that a user's `metainfo` describes. `known` ones fill in what it leaves out."""
    if any(isinstance(metainfo.get(key), str) for key in NAMING_KEYS):
        raise InputError("`metainfo` must give its classes as a tuple of names, as in `('cat',)`")
    listed, things, stuff = ([*map(clean_name, metainfo.get(key) or ())] for key in NAMING_KEYS)
    kinds = kinds_by_name(things, stuff)
    if not (names := listed or things + stuff or (known.names if known else ())):
        return None
    if strays := [name for name in kinds if name not in names]:
        raise InputError(f"`metainfo` has {strays[0]!r} as a thing or stuff, but not in `classes`")
    if ("thing_classes" in metainfo) != ("stuff_classes" in metainfo):  # the rest is of the other
        kinds = dict.fromkeys(names, "stuff_classes" in metainfo) | kinds
    by_name = {one.name: one for one in known or ()}
    entries = [dict(name=name, isthing=name in by_name and by_name[name].isthing) for name in names]
    if {*names} == by_name.keys():
        entries = [by_name[name].entry() for name in names]
    for entry in entries:
        if entry["name"] not in kinds and entry["name"] not in by_name:
            raise InputError(
                f"`metainfo` must list {entry['name']!r} in `thing_classes` or `stuff_classes`"
            )
        entry["isthing"] = kinds.get(entry["name"], entry["isthing"])
    if len(metainfo.get("category_ids") or names) != len(names):
        raise InputError(f"`metainfo` needs one of `category_ids` for each of {len(names)} classes")
    for field, key in (("id", "category_ids"), ("color", "palette")):
        for entry, value in zip(entries, metainfo.get(key) or ()):
            entry[field] = value
    return ClassList.from_entries(entries, "`metainfo`").with_flip_pairs(metainfo.get("flip_pairs"))

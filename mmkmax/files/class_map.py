"""A file that renames, joins and ignores classes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from mmkmax.errors import InputError
from mmkmax.files.json_text import read_json
from mmkmax.structures.classes import clean_name

_FORMS = 'an entry is "old": "new", "new": ["old", "other"], or "old": null'


@dataclass
class ClassMap:
    """New names for classes.

    Applies once to the model's names and once to the dataset's; equal names are then joined.
    """

    new_names: dict[str, str | None] = field(default_factory=dict)  # None ignores the class
    source: object = "`class_map`"

    @classmethod
    def read(cls, spec: "ClassMapSpec") -> "ClassMap":
        """Read a class map from a JSON file, or from the same entries in a config."""
        if spec is None or isinstance(spec, ClassMap):
            return spec or cls()
        if isinstance(spec, Mapping):
            result, entries = cls(), list(spec.items())
        else:  # JSON's own reader would keep only the last of two entries for a name
            result = cls(source=spec)
            entries = read_json(spec, object_pairs_hook=lambda pairs: dict(pairs=pairs))["pairs"]
        for key, value in entries:
            if isinstance(value, list | tuple) and value:
                for old in value:
                    result._add(old, key)
            else:
                result._add(key, value)
        return result

    def _add(self, old: Any, new: Any) -> None:
        for name in (old,) if new is None else (old, new):
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"{self.source}: {name!r} is not a class's name; {_FORMS}")
        old, new = clean_name(old), new and clean_name(new)
        if self.new_names.setdefault(old, new) != new:
            raise InputError(f"{self.source}: {old!r} is given two new names")

    def __call__(self, name: str) -> str | None:
        return self.new_names.get(name, name)

    def check(self, names: Iterable[str]) -> None:
        """Refuse a name that no model or dataset of the run has, which must be a slip."""
        known = set(map(clean_name, names))
        for name in self.new_names:
            if name not in known and self(name) != name:
                hint = "".join(f". Did you mean {x!r}?" for x in get_close_matches(name, known, 1))
                raise InputError(f"{self.source}: no model or dataset has a class {name!r}{hint}")


ClassMapSpec = str | Path | Mapping[str, Any] | ClassMap | None

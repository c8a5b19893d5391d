"""Classes for shapes that have only attributes which their user defined, as in VIA and GeoJSON."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.records import class_name
from mmkmax.errors import InputError, first_few

Attributes = Mapping[str, Sequence[str]]  # those that have a value; check boxes may have several

_CLASS_ATTRIBUTE = re.compile(r"(class|label|category|type|name|object)(e?s|[ _]?name)?", re.I)


class ClassNamer:
    """Names each shape's class, by `--attribute` and `--classes` or by the one likely attribute.

    Args:
        shapes: The attributes of all the source's shapes.
        preferred: Keys that name the class where the format has them, the surest first.
        unlikely: Keys, in lower case, that name it only if the user says so.
    """

    def __init__(
        self,
        folder: Folder,
        shapes: Iterable[Attributes],
        notes: list[str],
        preferred: Sequence[str] = (),
        unlikely: Collection[str] = (),
    ) -> None:
        used = sorted({key for attributes in shapes for key in attributes})
        if missing := [key for key in folder.attributes if key not in used]:
            known = f"; they have {first_few(used)}" if used else ""
            raise InputError(f"{folder.path}: no region has the attribute {missing[0]!r}{known}")
        used = [key for key in used if key.lower() not in unlikely]
        self._keys = folder.attributes
        if used and not (folder.attributes or folder.classes):
            sure = [key for key in preferred if key in used][:1]
            self._keys = sure or [*filter(_CLASS_ATTRIBUTE.fullmatch, used)] or used
            if len(self._keys) > 1:
                raise InputError(
                    f"{folder.path}: its regions have the attributes {first_few(used)}. Give "
                    "`--attribute` with the one that names their class, or `--classes NAME` if "
                    "they are all of one"
                )
            notes.append(
                f"the attribute {self._keys[0]!r} names the classes; `--attribute` chooses another"
            )
        has_rest = folder.classes or folder.legend or not self._keys
        self._rest = folder.only_class(notes) if has_rest else None

    def __call__(self, attributes: Attributes) -> str:
        names = list(dict.fromkeys(name for key in self._keys for name in attributes.get(key, ())))
        if len(names) > 1:
            raise ValueError(f"a region has several classes, {first_few(names)}; see `--attribute`")
        if not names and self._rest is None:
            raise ValueError(
                f"a region has no {self._keys[0]!r}. Give `--classes NAME` if all are of one "
                "class. With `--attribute` as well, that names only such regions, and the name "
                "`void` leaves them unlabelled"
            )
        return class_name(names[0] if names else self._rest)

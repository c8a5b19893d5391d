"""Classes that are named for a side. A mirror makes a left arm a right one."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np

from mmkmax.structures.classes import ClassList

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W_]")  # camelCase is split too
_SIDES = ("left", "right"), ("左", "右")
# These mean a side only if the other is there too, as in `l_ear`. Alone, `ear_r` is an earring.
_SHORT = ("l", "r"), ("lt", "rt"), ("lh", "rh"), ("lhs", "rhs"), ("fl", "fr"), ("rl", "rr")
_MOST_OTHER_LETTERS = 4  # such as F, B, U and D. With more, L and R are of an alphabet.


class Sides(NamedTuple):
    """Which classes a mirror swaps."""

    partners: tuple[int, ...]  # each label's, in a mirror; most are their own
    pairs: tuple[tuple[str, str], ...]
    unpaired: tuple[str, ...]  # named for a side, but no class has the other

    @staticmethod
    def of(metainfo: Mapping[str, Any]) -> "Sides":
        """The metainfo's `flip_pairs`, or without that key a guess from the classes' names."""
        names, things = (tuple(metainfo.get(key) or ()) for key in ("classes", "thing_classes"))
        if metainfo.get("flip_pairs") is None:
            return _sides(names, things)
        classes = ClassList.from_metainfo(metainfo)
        partners = tuple(classes.names.index(one.mirror or one.name) for one in classes)
        return Sides(partners, _pairs(names, partners), ())

    @staticmethod
    @lru_cache(32)
    def of_classes(classes: ClassList) -> "Sides":
        """The same for a list of classes. It is remembered, as training asks at each mirror."""
        return Sides.of(classes.metainfo())

    def swapped(self, labels: np.ndarray) -> np.ndarray:
        """The labels in a mirror. Values that are no class, such as void, stay."""
        if not self.pairs:
            return labels
        partners = np.take(self.partners, labels, mode="clip").astype(labels.dtype)
        return np.where((labels >= 0) & (labels < len(self.partners)), partners, labels)


@lru_cache(32)
def _sides(names: tuple[str, ...], things: tuple[str, ...]) -> Sides:
    keys = [" ".join(_WORD.findall(str(name))).lower() for name in names]
    counts = Counter(keys)
    labels = {key: label for label, key in enumerate(keys) if counts[key] == 1}

    def partner(label: int) -> int:
        found = (labels.get(key, label) for key in _opposites(keys[label], labels))
        other = next((one for one in found if one != label), label)
        return other if (names[other] in things) == (names[label] in things) else label

    wanted = [*map(partner, range(len(names)))]
    partners = [other if wanted[other] == label else label for label, other in enumerate(wanted)]
    return Sides(
        tuple(partners),
        _pairs(names, partners),
        tuple(
            name
            for label, name in enumerate(names)
            if partners[label] == label and _has_one_side(keys[label])
        ),
    )


def _pairs(names: Sequence[str], partners: Sequence[int]) -> tuple[tuple[str, str], ...]:
    return tuple((names[one], names[other]) for one, other in enumerate(partners) if one < other)


def _opposites(key: str, others: Mapping[str, int]) -> Iterator[str]:
    """What the name may be in a mirror, the likeliest first."""
    for pair in (*_SIDES, *_SHORT):
        if pair != ("l", "r") or not _is_of_alphabet(key, others):
            yield _exchanged(key, pair, r"\b({}|{})\b")
    yield _exchanged(key, _SIDES[0], "(?<!copy)({}|{})")  # as in `lefteye`


def _exchanged(key: str, pair: tuple[str, str], pattern: str) -> str:
    return re.sub(pattern.format(*pair), lambda side: pair[side[0] == pair[0]], key)


def _is_of_alphabet(key: str, others: Mapping[str, int]) -> bool:
    siblings = {re.sub(r"\b[lr]\b", letter, key) for letter in ascii_lowercase}
    return len(siblings & others.keys()) > 2 + _MOST_OTHER_LETTERS


def _has_one_side(key: str) -> bool:
    return any(len({*pair} & {*key.split()}) == 1 for pair in _SIDES)

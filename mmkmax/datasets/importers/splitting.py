"""A split in which rare classes reach both sides, and copies of an image stay on one."""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from mmkmax.structures.classes import clean_name

_ROBOFLOW_ENDING = re.compile(r"(_(jpe?g|png|bmp|webp|tiff?))?\.rf\..*")


def photograph_name(path: Path) -> str:
    """The name of an image's original. Roboflow names copies of `a.jpg` as `a_jpg.rf.HASH.jpg`."""
    return _ROBOFLOW_ENDING.sub("", clean_name(path.stem).casefold())


def digest_of(pixels: np.ndarray) -> bytes:
    """Hash an image's pixels and size, by which its exact copies are found."""
    data = pixels.tobytes() + repr(pixels.shape[:2]).encode()
    return hashlib.sha1(data, usedforsecurity=False).digest()


def marks_of(paths: Sequence[Path], digests: Sequence[bytes]) -> list[list[str]]:
    """What each image shares with its copies: its pixels, and any name that Roboflow kept."""
    copied = {photograph_name(path) for path in paths if ".rf." in path.name}
    return [
        [digest.hex()[:16], *(f"{name}.rf" for name in {photograph_name(path)} & copied)]
        for path, digest in zip(paths, digests)
    ]


def groups_of(marks: Sequence[Sequence[str]]) -> list[str]:
    """Give each image its group, which holds all the images that shared marks link."""
    linked = DisjointSet(mark for own in marks for mark in own)
    for own in marks:
        linked.merge(own[0], own[-1])
    return [linked[own[0]] for own in marks]


def shuffled(marks: Sequence[str], seed: int) -> list[int]:
    """Shuffle the images' indices by hash, so that two keep their order as others are added."""
    ranks = [hashlib.sha256(f"{seed} {mark!a}".encode()).digest() for mark in marks]
    return sorted(range(len(marks)), key=ranks.__getitem__)


def choose_validation(
    classes: Sequence[Collection[str]],
    groups: Sequence[Hashable],
    share: float,
    order: Iterable[int],
    settled: Mapping[Any, bool] | None = None,
) -> set[int]:
    """The indices of the validation images, given each image's classes.

    The rarest class gets its share first. Images of one group stay together, and no class loses
    its last training image.

    Args:
        order: All the indices, as they are to be drawn.
        settled: For the groups that have their side already, whether that is validation.
    """
    members, settled = defaultdict(list), settled or {}
    for index in order:
        members[groups[index]].append(index)
    contents = {key: {name for i in own for name in classes[i]} for key, own in members.items()}
    groups_with = defaultdict(list)
    for key, names in contents.items():
        for name in names:
            groups_with[name].append(key)

    held = [key for key in members if settled.get(key)]
    chosen = {index for key in held for index in members[key]}
    taken = Counter(name for key in held for name in contents[key])
    wanted = max(1, round(share * len(classes)))

    def take(key: Hashable) -> None:
        is_spare = all(taken[name] + 1 < len(groups_with[name]) for name in contents[key])
        is_last = len(chosen) + len(members[key]) == len(classes)
        if is_spare and not is_last and key not in settled and members[key][0] not in chosen:
            chosen.update(members[key])
            taken.update(contents[key])

    for name in sorted(groups_with, key=lambda name: (len(groups_with[name]), name)):
        for key in groups_with[name]:
            is_served = taken[name] >= share * len(groups_with[name]) - 0.5 or len(chosen) >= wanted
            if taken[name] and is_served:
                break
            take(key)
    for key in members:
        if len(chosen) < wanted:
            take(key)
    return chosen

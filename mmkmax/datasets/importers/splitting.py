"""A seeded split in which rare classes reach both sides."""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Sequence

import numpy as np


def choose_validation(
    classes: Sequence[Collection[str]], groups: Sequence[Hashable], share: float, seed: int
) -> set[int]:
    """The indices of the validation images, given each image's classes.

    The rarest class gets its share first. Images of one group stay together, and no class loses
    its last training image.
    """
    members = defaultdict(list)
    for index in np.random.default_rng(seed).permutation(len(classes)).tolist():
        members[groups[index]].append(index)
    contents = {key: {name for i in own for name in classes[i]} for key, own in members.items()}
    groups_with = defaultdict(list)
    for key, names in contents.items():
        for name in names:
            groups_with[name].append(key)

    chosen: set[int] = set()
    taken, wanted = Counter[str](), max(1, round(share * len(classes)))

    def take(key: Hashable) -> None:
        is_spare = all(taken[name] + 1 < len(groups_with[name]) for name in contents[key])
        is_last = len(chosen) + len(members[key]) == len(classes)
        if is_spare and not is_last and members[key][0] not in chosen:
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

"""Where the panoptic result, which `predict` writes, is far from the one that mIoU scores."""

import numpy as np

from mmkmax.structures import ClassList

_LEAST_GAP = 10  # points of IoU
_MOST_NAMED = 8
_LIMITS = {
    True: "`min_thing_area` and `thing_threshold`",
    False: "`min_stuff_area` and `stuff_threshold`",
}
_NO_THINGS = " A model without things writes the semantic result, unless `pixel_wise` is False."


def gap_notes(classes: ClassList, semantic: np.ndarray, panoptic: np.ndarray) -> list[str]:
    """Make a note of the classes whose two IoUs differ much, if any. Each is (C,), in percent."""
    gaps = np.nan_to_num(abs(semantic - panoptic))
    labels = np.argsort(-gaps, kind="stable")[: (gaps >= _LEAST_GAP).sum()]
    if not len(labels):
        return []
    figures = [
        f"{classes[label].name!r} has {semantic[label]:.1f} here, but {panoptic[label]:.1f} there"
        for label in labels[:_MOST_NAMED]
    ]
    if rest := len(labels) - len(figures):
        figures.append(f"{rest} more class(es) differ by {_LEAST_GAP} or more")
    limits = ", ".join(dict.fromkeys(_LIMITS[classes[label].isthing] for label in labels))
    other_cure = "" if classes.is_thing.any() else _NO_THINGS
    return [
        "Warning: the IoUs are those of the semantic result, and `predict` writes the panoptic "
        f"one: {'; '.join(figures)}. Merging leaves small and unsure segments void, by {limits}, "
        "and unsure pixels, by `pixel_threshold`. Set those in `model.merger`, or let "
        f"`mmkmax fit-thresholds` find them.{other_cure}"
    ]

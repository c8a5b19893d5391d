"""Scoring a set only for what its labels can tell."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress

import numpy as np

from mmkmax.errors import first_few
from mmkmax.evaluation.metrics.scores import Scores
from mmkmax.files.tables import number_text
from mmkmax.structures import ClassList, Segments
from mmkmax.structures.promise import Promise

_MOSTLY_VOID = 0.5


def judged_objects(promise: Promise | None, classes: ClassList) -> np.ndarray:
    """Flag the classes whose segments a set can judge, (C,)."""
    if promise is None:
        return np.ones(len(classes), bool)
    return promise.classes & ~(promise.class_masks & classes.is_thing)


def judged_segments(
    truth: Segments, found: Segments, promise: Promise | None, classes: ClassList
) -> tuple[Segments, Segments]:
    """Prepare true and predicted segments for matching, under what the set promises.

    The rest of an exhaustive set, and the class masks of things, stay crowds. They are then never
    missed, and unlike void they excuse no other class. Predictions that the set cannot judge go.
    """
    if promise is None:
        return truth, found
    if (is_stuff := promise.class_masks & ~classes.is_thing).any():
        is_freed = truth.by_class(is_stuff, False)
        truth = replace(truth, crowd=truth.crowd & ~is_freed).merge_stuff(~is_stuff)
        found = found.merge_stuff(~is_stuff)
    is_judged = judged_objects(promise, classes)
    is_aside = ~truth.by_class(is_judged, False)
    return replace(truth, crowd=truth.crowd | is_aside), found.keep(is_judged[found.labels])


def own_classes(promise: Promise, classes: ClassList) -> ClassList:
    """Give the classes as a set's own files have them, in which class masks are stuff."""
    flags = zip(classes, promise.class_masks)
    return ClassList(one._replace(isthing=one.isthing and not flag) for one, flag in flags)


def notes_on(promises: Iterable[Promise], classes: ClassList, void_share: float) -> list[str]:
    """Say what a reader of the scores must know about the labels of these sets."""
    notes = []
    for promise in promises:
        subject = f"The set {promise.name!r}" if promise.name else "The set"
        if promise.exhaustive:
            notes.append(
                f"{subject} is exhaustive for {_names(promise.classes, classes)}. Those are false "
                "on its other pixels, and it judges no other class."
            )
        if (masked := promise.class_masks & classes.is_thing).any():
            notes.append(
                f"{subject} has only class masks of {_names(masked, classes)}, which give no PQ "
                "or AP of things."
            )
        if promise.labeller:
            notes.append(
                f"{subject} is model-labelled ({promise.labeller}), so its scores measure "
                "agreement with that model."
            )
    if void_share > _MOSTLY_VOID:
        notes.append(
            f"Warning: {void_share:.0%} of the true pixels are void, and false positives there go "
            "unseen by PQ and IoU, which are then near a recall. If every object of the classes is "
            "labelled, import the set with `--exhaustive` or `--background`."
        )
    return [*dict.fromkeys(notes)]


def summary_of(name: str, scores: Scores) -> str:
    """Give the main figures of one of several sets in a line, with any warning about them."""
    keys = [key for key in ("PQ", "PQ_th", "mIoU", "AP") if key in scores.summary]
    figures = ", ".join(f"{key} {number_text(scores.summary[key])}" for key in keys)
    warnings = (note for note in scores.notes if note.startswith("Warning"))
    return " ".join([f"The set {name!r} alone has {figures}.", *warnings])


def _names(flags: np.ndarray, classes: ClassList) -> str:
    return first_few([*compress(classes.names, flags)])

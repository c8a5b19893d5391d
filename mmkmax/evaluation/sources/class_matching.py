"""Scoring a model on a dataset whose classes are not its own."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from mmengine.logging import print_log

from mmkmax.errors import InputError, first_few
from mmkmax.files.class_map import ClassMap
from mmkmax.structures import Category, ClassList, Segments, known_classes
from mmkmax.structures.classes import clean_name
from mmkmax.structures.promise import Promise
from mmkmax.structures.segments import REST


def relabelled(segments: Segments, labels: np.ndarray) -> Segments:
    """Give segments other labels. `labels` has the new one for each old one, or -1 for void."""
    new = segments.by_class(labels, REST)
    return replace(segments, labels=new).keep((new >= 0) | (segments.labels == REST))


def relabelled_map(values: np.ndarray, labels: np.ndarray, void: int) -> np.ndarray:
    """Relabel a map as `relabelled` does segments. Any value past the last old label is void."""
    table = np.append(np.where(labels < 0, void, labels), void)
    return table.astype(np.int16).take(values, mode="clip")


class ClassMatch:
    """Maps a dataset's and a model's classes onto the dataset's, once renamed and joined.

    `of_truth` and `of_model` give the label among them of each side's classes, or -1.
    """

    def __init__(
        self, dataset: ClassList, model: Sequence[str], class_map: ClassMap | None = None
    ) -> None:
        rename = class_map or ClassMap()
        joined: dict[str, Category] = {}
        for one in dataset:
            if (name := rename(one.name)) is not None:
                first = joined.get(name, one)  # things joined with stuff are stuff
                joined[name] = first._replace(name=name, isthing=first.isthing and one.isthing)
        if not joined:
            raise InputError(f"{rename.source}: it leaves none of the dataset's classes to score")
        self.classes = ClassList(joined.values())
        self.changes_truth = self.classes != dataset
        labels: dict[str | None, int] = {name: label for label, name in enumerate(joined)}
        self.of_truth, self.of_model = (
            np.array([labels.get(rename(clean_name(name)), -1) for name in names])
            for names in (dataset.names, model)
        )
        self.missing = [name for label, name in enumerate(joined) if label not in self.of_model]

    def describe(self, scored: Collection[str] | None = None) -> str:
        """Say how many of the classes, or of the `scored` ones, match, and what of the others."""
        scored = self.classes.names if scored is None else scored
        missing = [name for name in self.missing if name in scored]
        matched, others = len(scored) - len(missing), (self.of_model < 0).sum()
        text = f"{matched} of the dataset's {len(scored)} classes match the model's by name."
        if missing:
            text += f" The rest ({first_few(missing)}) score 0 where they occur."
        return text + (f" The model's {others} other class(es) count as void." if others else "")

    def true_segments(self, segments: Segments) -> Segments:
        """Express the dataset's segments in the scored classes."""
        if not self.changes_truth:
            return segments
        is_joined = np.bincount(self.of_truth[self.of_truth >= 0]) > 1
        return relabelled(segments, self.of_truth).merge_stuff(self.classes.is_thing | ~is_joined)

    def true_promise(self, promise: Promise | None) -> Promise | None:
        """Express what the dataset promises in the scored classes."""
        return promise and promise.relabelled(self.of_truth, len(self.classes))

    def true_labels(self, values: np.ndarray) -> np.ndarray:
        """Express the dataset's map of labels in the scored classes."""
        return relabelled_map(values, self.of_truth, len(self.classes))


def match_classes(
    metainfo: Mapping[str, Any],
    classes: ClassList,
    source: str,
    class_map: ClassMap | None = None,
    judged: Collection[str] | None = None,
) -> Sequence[str]:
    """Return a model's class names as `classes` spell them, and warn where the two disagree.

    If the set judges only some of its classes, the model need not have the others.
    """
    own = [clean_name(name) for name in metainfo["classes"]]
    spellings = own, *known_classes.other_spellings(own)
    matches = [(names, ClassMatch(classes, names, class_map)) for names in spellings]
    names, match = min(matches, key=lambda pair: len(pair[1].missing))
    if len(match.missing) == len(match.classes):
        raise InputError(
            f"{source}: none of its class names is in the dataset. It has {first_few(own)}, and "
            f"the dataset {first_few(classes.names)}; --class-map renames classes"
        )
    stuff = {clean_name(name) for name in metainfo.get("stuff_classes", ())}
    as_stuff = set(match.of_model[[name in stuff for name in own]])
    joined = [x.name for label, x in enumerate(match.classes) if x.isthing and label in as_stuff]
    needed = {*map(class_map or ClassMap(), judged or classes.names)}
    lacking = [name for name in match.missing if name in needed]
    for found, what in ((lacking, "lacks"), (joined, "finds no instances of")):
        if found:
            message = f"{source} {what} {len(found)} class(es): {first_few(found)}"
            print_log(message, "current", logging.WARNING)
    return names

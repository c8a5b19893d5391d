"""What an import has to say."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mmkmax.datasets.checks.statistics import Statistics, looks_like_things
from mmkmax.datasets.importers.conversion import Converted
from mmkmax.datasets.importers.painting import Rules
from mmkmax.datasets.importers.records import BOXES, Item
from mmkmax.errors import first_few
from mmkmax.files.panoptic_writer import Entry
from mmkmax.structures import ClassList

_NOTES = {
    "skipped": "Skipped",
    "ignored": "Left unlabelled",
    "hidden": "Wholly hidden under other shapes, and dropped",
    "mostly hidden": "More than half hidden under other shapes",
    "rest": "Taken as the rest, which is no class",
    "outlined": "Boxes with model-labelled outlines",
    "split": "Class masks cut into connected parts, so touching objects are one",
}


@dataclass
class Report:
    """The warnings, notes and statistics that an import prints."""

    warnings: list[str]
    notes: list[str] = field(default_factory=list)
    splits: dict[str, Statistics] = field(default_factory=dict)
    exhaustive: bool = False

    def add_split(self, name: str, classes: ClassList, entries: Sequence[Entry]) -> None:
        """Count a written split's classes, and warn of what is suspect in it."""
        statistics = self.splits[name] = Statistics(classes)
        statistics.is_exhaustive = self.exhaustive
        label_of = {one.id: label for label, one in enumerate(classes)}
        for image, annotation in entries:
            rows = [
                (label_of[info["category_id"]], info["iscrowd"], info["area"])
                for info in annotation["segments_info"]
            ]
            labels, crowd, areas = np.array(rows, np.int64).reshape(-1, 3).T
            statistics.add(labels, crowd > 0, areas, image["height"] * image["width"])
        self.warnings += [f"{name}: {warning}" for warning in statistics.warnings()]

    def add_events(
        self, images: Sequence[Converted], listed: Iterable[str], classes: ClassList, asked: Rules
    ) -> None:
        """Sum up what was skipped, ignored, hidden or joined as the images were converted."""
        events = defaultdict[str, Counter[str]](Counter)
        for image in images:
            for (what, subject), count in image.events.items():
                events[what][subject] += count
        for what, heading in _NOTES.items():
            if counts := events[what].most_common():
                self.notes.append(f"{heading}: {', '.join(f'{n:,} of {k!r}' for k, n in counts)}")
        if unused := [
            name
            for name in listed
            if name not in {*classes.names, *events["ignored"], *events["rest"]}
        ]:
            self.notes.append(f"{len(unused)} unused class(es) left out: {first_few(unused)}")
        self.warnings += [f"{count} image(s): {what}" for what, count in events["doubt"].items()]
        if crowds := events["crowd"]:
            self.warnings.append(
                f"{crowds.total():,} shape(s) of {first_few([*crowds])} are marked as crowds, "
                "which training ignores. Some tools mark so every mask that is painted or has a "
                "hole. If they are single objects, give `--crowds-are-objects`"
            )
        stuff = [one.name for one in classes if not one.isthing and one.name not in asked.kinds]
        if several := [name for name in stuff if events["joined"][name]]:
            self.warnings.append(looks_like_things(first_few(several)))
        if events["skipped"][BOXES] and not events["outlined"]:
            self.notes.append("`--outline-boxes` would give those boxes outlines")
        if self.exhaustive and not any(one.unlabelled_images for one in self.splits.values()):
            self.warnings.append("no pixel is unlabelled; `--background` names a class as the rest")
        if asked.background and asked.background not in classes.names and not self.exhaustive:
            self.warnings.append("no pixel is unlabelled, so there is no background class")

    def add_copies(
        self, items: Sequence[Item], marks: Sequence[Sequence[str]], splits: Mapping[str, list[int]]
    ) -> None:
        """Warn of images that have a copy in another split."""
        first: dict[str, tuple[str, Item]] = {}
        pairs = defaultdict(list)
        for name, numbers in splits.items():
            for number in numbers:
                for kind, mark in zip(("identical to", "Roboflow's copies of"), marks[number]):
                    split, item = first.setdefault(mark, (name, items[number]))
                    if split != name:
                        pair = f"{items[number].image} ({name}) = {item.image} ({split})"
                        pairs[kind].append(pair)
                        break
        self.warnings += [
            f"{len(own)} image(s) are {kind} one in another split, which flatters the scores: "
            f"{'; '.join(own[:5])}"
            for kind, own in pairs.items()
        ]

"""The import of a source: convert, split and write."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mmkmax.datasets.data_folder import RECORD, SPLIT_NAMES, own_paths
from mmkmax.datasets.importers.boxes import with_outlines
from mmkmax.datasets.importers.class_list import classes_of, rules_for
from mmkmax.datasets.importers.conversion import Converted, Converter, write_split
from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.painting import Rules
from mmkmax.datasets.importers.records import BOXES, Item, Source
from mmkmax.datasets.importers.replacing import new_data_folder
from mmkmax.datasets.importers.report import Report
from mmkmax.datasets.importers.rounds import Rounds
from mmkmax.datasets.importers.sam import SamOutliner
from mmkmax.datasets.importers.splitting import choose_validation, groups_of, marks_of, shuffled
from mmkmax.errors import InputError, first_few
from mmkmax.files.bands import Bands, checked_bands
from mmkmax.files.images import Reading
from mmkmax.files.panoptic_writer import EXHAUSTIVE, LABELLER
from mmkmax.files.signals import exiting_on_sigterm


@dataclass
class Importer:
    """Converts a source, splits it and writes it as a data folder, with the user's choices.

    Args:
        rules: With only the user's own `kinds`; the source's are added to them.
        val_share, seed: Of the draw from the training images, where the source has no validation
            split. By default, those of the import that this one replaces.
        unannotated: "skip" or "empty"; by default, what the format means by no labels.
        link: Link to the images instead of copying them.
        bands: The images' red, green and blue. By default, those of any imports in the source.
        outliner: The name of the SAM 2.1 that gives boxes their outlines, if any is to.
    """

    folder: Folder
    rules: Rules = field(default_factory=Rules)
    val_share: float | None = None
    seed: int | None = None
    unannotated: str | None = None
    link: bool = False
    bands: Bands | None = None
    outliner: str | None = None

    def run(self, source: Source, out: Path) -> Report:
        """Import the source into the folder `out`, and return what there is to report."""
        self._protect_source(source, out)
        rules = rules_for(source, self.rules)
        report = Report(list(source.notes), exhaustive=rules.exhaustive)
        items = self._chosen_items(source, report)

        record: dict[str, Any] = dict(format=source.description, exif=self.folder.exif)
        if bands := self.bands or self._earlier_bands():
            record["bands"] = checked_bands(bands)
        background = rules.background or self._earlier_background()
        record["background"] = None if rules.exhaustive else background
        with exiting_on_sigterm(), new_data_folder(out, record) as staging:
            items = self._outlined(items, rules, bands)
            converter = Converter(staging, rules, self.folder.exif, self.link, bands)
            images = converter.convert_all(items)
            promises = self._promises(source, rules, images)
            classes = classes_of(self.folder.path, source, images, self.rules)
            marks = marks_of([item.image for item in items], [image.digest for image in images])
            rounds = Rounds(out, self.val_share, self.seed)
            names = self._split_names(items, images, marks, rounds, report)
            record |= rounds.record(marks, names, report.warnings)
            splits = {one: [n for n, own in enumerate(names) if own == one] for one in SPLIT_NAMES}
            splits = {name: numbers for name, numbers in splits.items() if numbers}
            for name, numbers in splits.items():
                chosen = [(number, items[number], images[number]) for number in numbers]
                entries = write_split(staging, name, classes, chosen, promises)
                report.add_split(name, classes, entries)
            report.add_events(images, source.classes, classes, self.rules)
            report.add_copies(items, marks, splits)
            record["splits"] = {name: len(numbers) for name, numbers in splits.items()}
        return report

    def _outlined(self, items: list[Item], rules: Rules, bands: Bands | None) -> list[Item]:
        if not self.outliner:
            return items
        images = Reading(self.folder.exif, "own", bands)
        return with_outlines(items, SamOutliner(self.outliner), rules, images)

    def _promises(
        self, source: Source, rules: Rules, images: Sequence[Converted]
    ) -> dict[str, Any]:
        """Give what each split's file is to say of its labels."""
        labellers = sorted(map(str, source.labellers))
        if any(what == "outlined" for image in images for what, _ in image.events):
            labellers.append(f"{Path(str(self.outliner)).name} outlined its boxes")
        elif self.outliner:
            raise InputError(
                f"{self.folder.path}: it has no {BOXES} for --outline-boxes, which takes those of "
                "COCO, YOLO and VOC. Beside masks, VOC's are read with `--format voc-boxes`"
            )
        promises = {EXHAUSTIVE: rules.exhaustive, LABELLER: "; ".join(labellers)}
        return {key: value for key, value in promises.items() if value}

    def _earlier_records(self) -> list[dict[str, Any]]:
        """List the records of any imported folders in the source, as when rounds are joined."""
        return [one for path, one in self.folder.documents.items() if path.name == RECORD]

    def _earlier_background(self) -> str | None:
        return next(filter(None, (one.get("background") for one in self._earlier_records())), None)

    def _earlier_bands(self) -> Bands | None:
        chosen = {tuple(one["bands"]) for one in self._earlier_records() if one.get("bands")}
        if len(chosen) > 1:
            raise InputError(
                f"{self.folder.path}: its imports took different bands; give `--bands`"
            )
        return next(iter(chosen), None)

    def _protect_source(self, source: Source, out: Path) -> None:
        folder, replaced = self.folder, {path.resolve() for path in own_paths(out)}
        given = [path for path in (folder.path, folder.images, folder.masks) if path]
        links = [item.image for item in source.items if item.image.is_symlink()]
        for path in (*given, *links, *{item.image.parent for item in source.items}):
            real = path.resolve()
            is_inside = path in given and out.resolve().is_relative_to(real)
            if replaced & {real, *real.parents} or is_inside:
                raise InputError(f"{out}: this would alter the source {path}; choose another --out")

    def _chosen_items(self, source: Source, report: Report) -> list[Item]:
        bare = [str(item.image) for item in source.items if item.read is None]
        is_kept = (self.unannotated or source.unannotated) == "empty"
        if bare:
            fate, other = ("taken as empty", "skip") if is_kept else ("left out", "empty")
            report.warnings.append(
                f"{len(bare)} image(s) have no labels, and are {fate} (or give `--unannotated "
                f"{other}`): {first_few(bare[:3])}"
            )
        items = [item for item in source.items if item.read or is_kept]
        if self.val_share and any(item.split == "val" for item in items) and _has_train(items):
            raise InputError(f"{self.folder.path}: it has its own splits; leave out --val-share")
        return items

    def _split_names(
        self,
        items: Sequence[Item],
        images: Sequence[Converted],
        marks: Sequence[Sequence[str]],
        rounds: Rounds,
        report: Report,
    ) -> list[str]:
        names = [item.split or "train" for item in items]
        if "train" not in names:  # a source that is all `val` is simply unsplit
            spare = "val" if "val" in names else "test"
            names = ["train" if name == spare else name for name in names]
            report.warnings.append(f"there is no training split, so `{spare}` serves as one")
        if (strays := sum(item.split is None for item in items)) and strays < len(items):
            report.warnings.append(f"{strays} image(s) are in none of the splits, and join `train`")
        groups = groups_of(marks)
        placed = {group: name for group, item, name in zip(groups, items, names) if item.split}
        names = [
            name if item.split else placed.get(g, name)
            for g, item, name in zip(groups, items, names)
        ]
        if "val" in names or not rounds.share:
            return names

        pool = [number for number, name in enumerate(names) if name == "train"]
        earlier = rounds.held_out({n: (items[n].image, marks[n]) for n in pool}, report.notes)
        # A group of which any image was trained on stays in training.
        settled = {groups[n]: earlier[n] for n in sorted(earlier, key=lambda n: not earlier[n])}
        if all(settled.get(groups[n]) for n in pool):  # or nothing would be left to train on
            settled = {}
        classes, own = [images[n].names for n in pool], [groups[n] for n in pool]
        order = shuffled([marks[n][-1] for n in pool], rounds.seed)
        for index in choose_validation(classes, own, rounds.share, order, settled):
            names[pool[index]] = "val"
        if "val" not in names:
            report.warnings.append("there are too few images to keep any for validation")
        return names


def _has_train(items: Sequence[Item]) -> bool:
    return any(item.split in ("train", None) for item in items)

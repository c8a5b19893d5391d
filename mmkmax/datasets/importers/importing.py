"""The whole import: recognise, convert, split and write."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mmkmax.datasets.data_folder import SPLIT_NAMES, new_data_folder, own_paths
from mmkmax.datasets.importers import FORMATS
from mmkmax.datasets.importers.class_list import classes_of, rules_for
from mmkmax.datasets.importers.conversion import Converted, Converter, write_split
from mmkmax.datasets.importers.folder import Folder
from mmkmax.datasets.importers.painting import Rules
from mmkmax.datasets.importers.records import Item, Source
from mmkmax.datasets.importers.report import Report
from mmkmax.datasets.importers.splitting import choose_validation
from mmkmax.errors import InputError, first_few

DEFAULT_VAL_SHARE = 0.2


def recognise(folder: Folder, only: str | None = None) -> Source:
    for name in [only] if only else [name for name in FORMATS if name != "instances"]:
        if source := FORMATS[name](folder):
            if (folder.legend or folder.classes) and name in ("coco-panoptic", "coco", "labelme"):
                raise InputError(f"{folder.path}: its files name their classes, and need no legend")
            if folder.masks and name not in ("coco-panoptic", "masks", "instances"):
                raise InputError(f"{folder.path}: it has {source.description}; see `--format`")
            return source
    hint = "; unpack it first" if folder.path.suffix.lower() in (".zip", ".gz", ".tar") else ""
    if folder.label_files(".xml"):
        hint = ". XML is not read: export as COCO, or as segmentation masks"
    raise InputError(
        f"{folder.path}: found no labels; looked for {only or ', '.join(FORMATS)}{hint}"
    )


@dataclass
class Importer:
    """The user's choices.

    Args:
        rules: With only the user's own `kinds`; the source's are added to them.
        val_share: Of the training images, where the source has no validation split.
        unannotated: "skip" or "empty"; by default, what the format means by no labels.
        link: Link to the images instead of copying them.
    """

    folder: Folder
    rules: Rules = field(default_factory=Rules)
    val_share: float | None = None
    seed: int = 0
    unannotated: str | None = None
    exif: str = "apply"
    link: bool = False

    def run(self, source: Source, out: Path) -> Report:
        self._protect_source(source, out)
        report = Report(list(source.notes))
        items = self._chosen_items(source, report)
        rules = rules_for(source, self.rules)

        record: dict[str, Any] = dict(format=source.description, exif=self.exif)
        with new_data_folder(out, record) as staging:
            images = Converter(staging, rules, self.exif, self.link).convert_all(items)
            classes = classes_of(self.folder.path, source, images, self.rules)
            splits = self._splits(items, images, report)
            for name, numbers in splits.items():
                chosen = [(number, items[number], images[number]) for number in numbers]
                report.add_split(name, classes, write_split(staging, name, classes, chosen))
            report.add_events(images, source.classes, classes, self.rules)
            report.add_duplicates(items, images, splits)
            record["splits"] = {name: len(numbers) for name, numbers in splits.items()}
        return report

    def _protect_source(self, source: Source, out: Path) -> None:
        folder, replaced = self.folder, {path.resolve() for path in own_paths(out)}
        given = [path for path in (folder.path, folder.images, folder.masks) if path]
        for path in (*given, *(item.image for item in source.items if item.image.is_symlink())):
            real = path.resolve()
            if replaced & {real, *real.parents} or out.resolve().is_relative_to(real):
                raise InputError(f"{out}: this would alter the source {path}; choose another --out")

    def _chosen_items(self, source: Source, report: Report) -> list[Item]:
        # A file of all the annotations may lie beside those of the splits.
        placed = {item.image for item in source.items if item.split}
        repeats = {item.labels for item in source.items if not item.split and item.image in placed}
        source.items = [item for item in source.items if item.split or item.image not in placed]
        if repeats:
            names = first_few(sorted(map(str, repeats)))
            report.notes.append(f"Images that are also in a split were not read from {names}")
        for (image, _), count in Counter((one.image, one.split) for one in source.items).items():
            if count > 1:
                files = sorted({str(item.labels) for item in source.items if item.image == image})
                raise InputError(
                    f"{image}: it is labelled {count} times, in {first_few(files)}. "
                    "To read one file alone, give that as the source"
                )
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

    def _splits(
        self, items: Sequence[Item], images: Sequence[Converted], report: Report
    ) -> dict[str, list[int]]:
        names = [item.split or "train" for item in items]
        if "train" not in names:  # a source that is all `val` is simply unsplit
            spare = "val" if "val" in names else "test"
            names = ["train" if name == spare else name for name in names]
            report.warnings.append(f"there is no training split, so `{spare}` serves as one")
        if (strays := sum(item.split is None for item in items)) and strays < len(items):
            report.warnings.append(f"{strays} image(s) are in none of the splits, and join `train`")
        share = DEFAULT_VAL_SHARE if self.val_share is None else self.val_share
        if "val" not in names and share:
            pool = [number for number, name in enumerate(names) if name == "train"]
            contents, digests = zip(*((images[n].names, images[n].digest) for n in pool))
            for index in choose_validation(contents, digests, share, self.seed):
                names[pool[index]] = "val"
            if "val" not in names:
                report.warnings.append("there are too few images to keep any for validation")
        splits = {one: [n for n, own in enumerate(names) if own == one] for one in SPLIT_NAMES}
        return {name: numbers for name, numbers in splits.items() if numbers}


def _has_train(items: Sequence[Item]) -> bool:
    return any(item.split in ("train", None) for item in items)

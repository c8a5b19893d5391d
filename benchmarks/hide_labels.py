"""Hide labels of an imported, fully labelled set, to measure what partial ones are worth.

    python -m benchmarks.hide_labels kinds DATA --out DIR --whole 40

`kinds` keeps half of the other training images as class masks, and half with only their things.
`classes` keeps half of the things' classes in each half of them. `unlabelled` keeps only their
images. `DIR/whole` has the fully labelled ones, and the validation split as it was. `boxes` writes
every training image's things as COCO boxes, and `outlines` then compares DIR, their import with
`--outline-boxes`, with the true ones.
"""

from argparse import ArgumentParser
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mmkmax.datasets.data_folder import Split
from mmkmax.evaluation.metrics.panoptic_quality import match_segments
from mmkmax.files.annotations import AnnotationFile, ImageRecord
from mmkmax.files.panoptic_writer import EXHAUSTIVE, PanopticWriter
from mmkmax.files.tables import markdown_table
from mmkmax.files.writing import write_json
from mmkmax.structures import ClassList


class TrainingSet:
    """The training split of a data folder."""

    def __init__(self, folder: Path, classes: ClassList | None = None) -> None:
        self.split = Split.in_folder(folder.resolve(), "train")
        file = AnnotationFile(self.split.annotations)
        self.classes = classes or file.classes()
        self.records = file.records(self.classes)

    def link_images(self, records: Sequence[ImageRecord], folder: Path) -> None:
        for name in (str(record.image_name) for record in records):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).symlink_to(self.split.images / name)

    def write(
        self,
        records: Sequence[ImageRecord],
        classes: ClassList,
        out: Path,
        exhaustive: bool = False,
    ) -> None:
        """Write some of the images as a data folder, with only the labels of these classes."""
        split, labels = Split.in_folder(out, "train"), self.classes.labels_in(classes)
        writer, entries = PanopticWriter(split.annotations, classes), []
        for record in records:
            segments = record.read(self.split.masks).classified()
            segments = replace(segments, labels=labels[segments.labels]).classified()
            names = record.image_id, str(record.image_name), record.mask_name.removesuffix(".png")
            entries.append(writer.write_mask(*names, segments.merge_stuff(classes.is_thing)))
        writer.write_json(entries, promises={EXHAUSTIVE: True} if exhaustive else {})
        self.link_images(records, split.images)


def hide(how: str, data: Path, out: Path, whole: int, seed: int) -> None:
    """Write `out/whole`, and folders beside it with what is left of the other images' labels."""
    source = TrainingSet(data)
    records = [
        source.records[n] for n in np.random.default_rng(seed).permutation(len(source.records))
    ]
    rest, things = records[whole:], ClassList(one for one in source.classes if one.isthing)
    source.write(records[:whole], source.classes, out / "whole")
    for own, true in zip(Split.in_folder(out / "whole", "val"), Split.in_folder(data, "val")):
        own.symlink_to(true.resolve())
    if how == "kinds":
        as_stuff = ClassList(one._replace(isthing=False) for one in source.classes)
        source.write(rest[::2], as_stuff, out / "class_masks")
        source.write(rest[1::2], things, out / "things", exhaustive=True)
    elif how == "classes":
        for half, name in enumerate(("first", "second")):
            source.write(rest[half::2], ClassList(things[half::2]), out / name, exhaustive=True)
    else:
        source.link_images(rest, out / "unlabelled")


def write_boxes(data: Path, out: Path) -> None:
    """Write the training images with their things' boxes, in COCO's detection format."""
    source, images, boxes = TrainingSet(data), [], []
    for record in source.records:
        segments = record.read(source.split.masks).classified()
        images.append(dict(id=record.image_id, file_name=record.image_name))
        for label, (rows, columns) in zip(segments.labels.tolist(), segments.boxes()):
            if source.classes[label].isthing:
                size = columns.stop - columns.start, rows.stop - rows.start
                own = dict(image_id=record.image_id, category_id=source.classes[label].id)
                boxes.append(dict(own, bbox=[columns.start, rows.start, *size]))
    categories = [entry for entry in source.classes.entries() if entry["isthing"]]
    write_json(out / "train.json", dict(images=images, annotations=boxes, categories=categories))
    source.link_images(source.records, out / "images")


def outline_table(data: Path, outlined: Path) -> str:
    """Tabulate the true things' mean IoU with the outline of their class that fits them best."""
    truth = TrainingSet(data)
    found = TrainingSet(outlined, truth.classes)
    by_name, rows = {record.image_name: record for record in found.records}, []
    for record in truth.records:
        true, own = (
            record.read(truth.split.masks),
            by_name[record.image_name].read(found.split.masks),
        )
        ious = match_segments(true, own).iou * (true.labels[:, None] == own.labels)
        pairs = np.stack([true.labels, ious.max(1, initial=0)], 1)
        rows.append(pairs[truth.classes.is_thing[true.labels]])
    labels, ious = np.concatenate(rows).T
    groups = {truth.classes[int(one)].name: labels == one for one in np.unique(labels)}
    groups["(all)"] = labels >= 0
    means = [[name, int(own.sum()), 100 * ious[own].mean()] for name, own in groups.items()]
    return markdown_table([["class", "objects", "mean IoU, %"], *means])


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("how", choices=["kinds", "classes", "unlabelled", "boxes", "outlines"])
    parser.add_argument("data", type=Path, help="a folder that import-dataset wrote")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--whole", type=int, default=40, help="images that keep all their labels")
    parser.add_argument("--seed", type=int, default=0, help="of the draw of those")
    args = parser.parse_args()
    if args.how == "outlines":
        print(outline_table(args.data, args.out))
    elif args.out.exists():
        parser.error(f"{args.out} exists already")
    elif args.how == "boxes":
        write_boxes(args.data, args.out)
    else:
        hide(args.how, args.data, args.out, args.whole, args.seed)


if __name__ == "__main__":
    main()

"""Plant faults in a set's training labels, and count how many `cross-validate` then lists.

    python -m benchmarks.wrong_labels plant DATA --out PLANTED
    python -m benchmarks.wrong_labels count PLANTED --suspects DIR/suspect_labels.csv

A third of the faults are of each kind. A missing object joins its image's largest stuff.
"""

import csv
from argparse import ArgumentParser
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.hide_labels import TrainingSet
from mmkmax.datasets.data_folder import Split
from mmkmax.files.json_text import read_json
from mmkmax.files.panoptic_writer import PanopticWriter
from mmkmax.files.tables import markdown_table
from mmkmax.files.writing import write_json
from mmkmax.structures import Segments
from mmkmax.validation.suspects import MERGED, MISSING, WRONG_CLASS

FAULTS = WRONG_CLASS, MISSING, MERGED


def _box(segments: Segments, index: int) -> list[int]:
    rows, columns = segments.boxes()[index]
    return [columns.start, rows.start, columns.stop, rows.stop]


def _spoiled(
    segments: Segments, chosen: dict[int, str], is_thing: np.ndarray, rng: np.random.Generator
) -> tuple[Segments, list[dict[str, Any]]]:
    """Give the chosen objects their faults. One with no neighbour to join is left as it is."""
    ids, labels, planted = segments.ids.copy(), segments.labels.copy(), []
    boxes = np.array([_box(segments, index) for index in range(len(segments))])
    is_free = ~np.isin(np.arange(len(segments)), [*chosen])
    for index, fault in chosen.items():
        box = boxes[index]
        if fault == WRONG_CLASS:
            labels[index] = rng.choice(np.setdiff1d(np.flatnonzero(is_thing), labels[index]))
        elif fault == MISSING:
            ids[ids == index + 1] = np.argmax(segments.areas() * ~is_thing[segments.labels]) + 1
        elif len(others := np.flatnonzero(is_free & (segments.labels == labels[index]))):
            other = others[abs(boxes[others] - box).sum(1).argmin()]
            ids[ids == other + 1], is_free[other] = index + 1, False
            box = np.append(np.minimum(box, boxes[other])[:2], np.maximum(box, boxes[other])[2:])
        else:
            continue
        planted.append(dict(fault=fault, box=box.tolist()))
    spoiled = replace(segments, ids=ids, labels=labels)
    return spoiled.keep(spoiled.areas() > 0), planted


def plant(data: Path, out: Path, share: float, seed: int) -> None:
    """Write the training split with faults in that share of its things, and list them."""
    source, rng = TrainingSet(data), np.random.default_rng(seed)
    is_thing, split = source.classes.is_thing, Split.in_folder(out, "train")
    writer, entries, planted = PanopticWriter(split.annotations, source.classes), [], []
    for record in source.records:
        segments = record.read(source.split.masks).classified()
        things = np.flatnonzero(is_thing[segments.labels] & (rng.random(len(segments)) < share))
        chosen = {int(index): FAULTS[rng.integers(len(FAULTS))] for index in things}
        segments, faults = _spoiled(segments, chosen, is_thing, rng)
        planted += [dict(one, image=record.image_name) for one in faults]
        names = record.image_id, str(record.image_name), record.mask_name.removesuffix(".png")
        entries.append(writer.write_mask(*names, segments))
    writer.write_json(entries)
    source.link_images(source.records, split.images)
    write_json(out / "planted.json", dict(faults=planted))


def _is_at(row: dict[str, str], fault: dict[str, Any]) -> bool:
    """Whether a row of the list has this kind of fault, in a box with an IoU over a half."""
    x, y, width, height = (int(row[key]) for key in ("x", "y", "width", "height"))
    left, top, right, bottom = fault["box"]
    shared = max(0, min(right, x + width) - max(left, x)) * max(
        0, min(bottom, y + height) - max(top, y)
    )
    is_same = (row["image"], row["fault"]) == (fault["image"], fault["fault"])
    return is_same and 3 * shared > width * height + (right - left) * (bottom - top)


def count(data: Path, suspects: Path) -> str:
    """Tabulate how many planted faults are within a list twice as long as their number."""
    planted = read_json(data / "planted.json")["faults"]
    with suspects.open(encoding="utf-8", newline="") as file:
        rows = [*csv.DictReader(file)][: 2 * len(planted)]
    totals = Counter(one["fault"] for one in planted)
    found = Counter(one["fault"] for one in planted if any(_is_at(row, one) for row in rows))
    table = [[fault, n, found[fault], 100 * found[fault] / n] for fault, n in totals.items()]
    return markdown_table([["fault", "planted", f"in the first {len(rows)}", "%"], *table])


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=["plant", "count"])
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path)
    parser.add_argument("--suspects", type=Path)
    parser.add_argument("--share", type=float, default=0.05)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.step == "count" and args.suspects:
        print(count(args.data, args.suspects))
    elif args.step == "plant" and args.out and not args.out.exists():
        plant(args.data, args.out, args.share, args.seed)
    else:
        parser.error("`plant` needs a new folder as --out, and `count` needs --suspects")


if __name__ == "__main__":
    main()

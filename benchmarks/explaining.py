"""Time and peak memory of `score`, plain and with each addition, on images like COCO's."""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from synthetic import SIZE, random_segments

from mmkmax.apis import score_predictions
from mmkmax.evaluation.report import write_report
from mmkmax.files.images import write_image
from mmkmax.files.json_text import read_json
from mmkmax.files.panoptic_writer import PanopticWriter
from mmkmax.files.tables import markdown_table
from mmkmax.files.writing import write_json
from mmkmax.measuring.cost import own_process, peak_memory
from mmkmax.structures import known_classes

CLASSES, DISTINCT = known_classes.coco(), 50
MODES: dict[str, dict[str, bool]] = dict(
    plain={}, report=dict(explain=True), boundary=dict(boundary=True)
)


def write_set(folder: Path, count: int) -> None:
    """A few masks serve all the images, each with other classes. Noise is the photograph."""
    for name, noise in (("truth", 0.0), ("found", 0.2)):
        writer = PanopticWriter(folder / f"{name}.json", CLASSES)
        masks = (random_segments(seed, noise) for seed in range(DISTINCT))
        writer.write_json([writer.write_mask(i, "", str(i), one) for i, one in enumerate(masks)])
        document = read_json(writer.json_path)
        annotations = []
        for index in range(count):
            first = document["annotations"][index % DISTINCT]
            ids = [one.id for one in CLASSES]
            new = dict(zip(ids, np.roll(ids, index).tolist()))
            infos = [dict(x, category_id=new[x["category_id"]]) for x in first["segments_info"]]
            annotations.append(dict(first, image_id=index, segments_info=infos))
        images = [dict(id=index, file_name=f"{index}.jpg") for index in range(count)]
        write_json(writer.json_path, dict(document, images=images, annotations=annotations))
    photographs = folder / "images"
    write_image(photographs / "0.jpg", np.random.default_rng(0).integers(0, 256, (*SIZE, 3), "u1"))
    for index in range(1, count):
        (photographs / f"{index}.jpg").hardlink_to(photographs / "0.jpg")


def measure(folder: Path, mode: str) -> list[Any]:
    truth, found = ((folder / f"{name}.json", folder / name) for name in ("truth", "found"))
    options: dict[str, Any] = MODES[mode]
    images, page = folder / "images" if mode == "report" else None, folder / f"{mode}.html"
    before, start = peak_memory(), time.perf_counter()
    scores = score_predictions(*truth, *found, images=images, **options)
    if scores.explanation:
        write_report(page, "benchmark", {"synthetic": scores})
    size = page.stat().st_size / 1e6 if page.exists() else np.nan
    return [time.perf_counter() - start, (peak_memory() - before) / 1e6, size]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", type=int, nargs="+", default=[500, 5000])
    parser.add_argument("--modes", nargs="+", choices=MODES, default=list(MODES))
    args = parser.parse_args()
    rows: list[list[Any]] = [["images", "mode", "seconds", "added memory, MB", "report, MB"]]
    for count in args.images:
        with TemporaryDirectory() as folder:
            write_set(Path(folder), count)
            for mode in args.modes:
                with own_process() as process:
                    figures = process.submit(measure, Path(folder), mode).result()
                rows.append([count, mode, *figures])
    print(markdown_table(rows))


if __name__ == "__main__":
    main()

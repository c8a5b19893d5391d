"""The time and memory of `import-dataset`, on COCO polygons for JPEG files."""

import argparse
import resource
import tempfile
import time
from multiprocessing import set_start_method
from pathlib import Path

import numpy as np

from mmkmax.cli import main as run_command
from mmkmax.datasets.scenes import draw_scene
from mmkmax.files.images import write_image
from mmkmax.files.writing import write_json
from mmkmax.measuring.cost import own_process, peak_memory

CLASSES, CORNERS = 10, 20


def write_source(folder: Path, count: int, height: int, width: int, shapes: int) -> None:
    """Write images whose polygons together have the same area, however many they are."""
    scale = (height * width / shapes / (480 * 640 / 10)) ** 0.5
    rng = np.random.default_rng(0)
    angles = np.linspace(0, 2 * np.pi, CORNERS, endpoint=False)
    circle = np.stack([np.cos(angles), np.sin(angles)], 1)
    images, annotations = [], []
    for index in range(count):
        path = folder / f"{index}.jpg"
        if index < 20:
            write_image(path, draw_scene(rng, (height, width))[0])
        else:
            path.hardlink_to(folder / f"{index % 20}.jpg")
        images.append(dict(id=index, file_name=path.name, height=height, width=width))
        for number in range(shapes):
            centre, label = rng.uniform(0, (width, height)), number % CLASSES
            points = centre + circle * scale * rng.uniform(20, 90, (CORNERS, 1))
            outline = [points.round(2).ravel().tolist()]
            annotations.append(dict(image_id=index, category_id=label, segmentation=outline))
    categories = [dict(id=label, name=f"class {label}") for label in range(CLASSES)]
    document = dict(images=images, annotations=annotations, categories=categories)
    write_json(folder / "labels.json", document)


def measure(folder: Path) -> str:
    set_start_method(None, force=True)  # the platform's own, as for the command
    before, start = peak_memory(), time.perf_counter()
    assert run_command(["import-dataset", f"{folder}/source", "--out", f"{folder}/out"]) == 0
    seconds = time.perf_counter() - start
    busy = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    added = (peak_memory() - before) / 1e6
    return f"{seconds:.1f} s, {busy:.1f} s of the workers' CPU time, {added:.0f} MB added"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--size", type=int, nargs=2, default=[480, 640], metavar=("H", "W"))
    parser.add_argument("--objects", type=int, default=10, help="in each image")
    args, results = parser.parse_args(), []
    for count in args.images:
        with tempfile.TemporaryDirectory() as name, own_process() as process:
            write_source(Path(name, "source"), count, args.size[0], args.size[1], args.objects)
            results.append(f"{count:,} images: {process.submit(measure, Path(name)).result()}")
    print(*results, sep="\n")

"""The memory and time of `predict` with every format, with a stand-in for the network."""

import argparse
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

from benchmarks.stand_in import StandIn
from mmkmax.apis import predict_files
from mmkmax.files.images import write_image
from mmkmax.inference.writers import FORMATS
from mmkmax.measuring.cost import own_process, peak_memory
from mmkmax.structures import resolve_classes

SIDE, OBJECTS = 128, 16
CLASSES = resolve_classes([dict(name="rest", isthing=False), dict(name="cell", isthing=True)])


def write_images(folder: Path, count: int) -> None:
    image = np.zeros((SIDE, SIDE, 3), np.uint8)
    for index in range(OBJECTS):
        cv2.circle(image, (16 + index % 4 * 32, 16 + index // 4 * 32), 5, (1, index + 1, 0), -1)
    write_image(folder / "0.png", image)
    for index in range(1, count):
        (folder / f"{index}.png").hardlink_to(folder / "0.png")


def measure(folder: Path) -> str:
    start, source = time.process_time(), folder / "in"
    done = predict_files(StandIn(CLASSES), source, folder / "out", write=[*FORMATS], pictures=False)
    each = (time.process_time() - start) / done.written
    return f"{peak_memory() / 1e6:.0f} MB at the peak, {1000 * each:.0f} ms of CPU an image"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", type=int, nargs="+", default=[100, 1000])
    for count in parser.parse_args().images:
        with tempfile.TemporaryDirectory() as name:
            write_images(Path(name, "in"), count)
            for run in ("a new folder", "the same folder again"):
                with own_process() as process:
                    figures = process.submit(measure, Path(name)).result()
                print(f"{count:,} images, {run}: {figures}", flush=True)

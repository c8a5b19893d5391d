"""Start-up time and memory with an annotation file of COCO's size, and of ten times that.

Every entry names the same image and mask, so the check for missing files never waits for a disk.
Linux only.
"""

import json
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from synthetic import SIZE, random_segments
from torch.utils.data import DataLoader

from mmkmax.datasets import KMaXPanopticDataset
from mmkmax.files.images import write_image
from mmkmax.files.panoptic_writer import PanopticWriter
from mmkmax.measuring.cost import own_process, peak_memory
from mmkmax.structures import known_classes


def write_annotations(folder: Path, count: int) -> None:
    writer = PanopticWriter(folder / "labels.json", known_classes.coco())
    write_image(folder / "a.jpg", np.zeros((*SIZE, 3), np.uint8))
    image, annotation = writer.write_mask(0, "a.jpg", "a", random_segments(0))
    with writer.json_path.open("w") as file:
        file.write(f'{{"categories": {json.dumps(writer.classes.entries())}')
        for key, entry, field in (("images", image, "id"), ("annotations", annotation, "image_id")):
            rest = json.dumps({name: value for name, value in entry.items() if name != field})[1:]
            entries = ", ".join(f'{{"{field}": {index}, {rest}' for index in range(count))
            file.write(f', "{key}": [{entries}]')
        file.write("}")


def private_memory(_: Any) -> int:
    """Bytes that this process shares with no other."""
    lines = Path("/proc/self/smaps_rollup").read_text().splitlines()
    return 1024 * sum(int(line.split()[1]) for line in lines if line.startswith("Private"))


def measure(folder: Path) -> str:
    before, start = peak_memory(), time.perf_counter()
    dataset = KMaXPanopticDataset(
        "coco", dict(img="", seg="labels"), data_root=str(folder), ann_file="labels.json"
    )
    seconds, peak = time.perf_counter() - start, peak_memory() - before
    # A worker that reads every entry, without decoding the images.
    loader: Any = DataLoader(
        dataset, 1000, num_workers=1, collate_fn=private_memory, multiprocessing_context="fork"
    )
    return (
        f"{len(dataset):,} images, {(folder / 'labels.json').stat().st_size / 1e6:.0f} MB of JSON: "
        f"{seconds:.1f} s, peak {peak / 1e9:.2f} GB, "
        f"index {dataset.data_bytes.nbytes / 1e6:.0f} MB, "
        f"{max(loader) / 1e6:.0f} MB private to a worker"
    )


if __name__ == "__main__":
    for count in (118_000, 1_180_000):
        with TemporaryDirectory() as name, own_process() as process:
            write_annotations(Path(name), count)
            print(process.submit(measure, Path(name)).result(), flush=True)

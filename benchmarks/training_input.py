"""What a config's training input costs: the training process's own share, and large photographs.

Usage: python -m benchmarks.training_input CONFIG [KEY=VALUE ...], for a config of `new-config`.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from typing import Any

import torch
from mmengine.config import Config, DictAction
from PIL import Image

from mmkmax.apis import load_config
from mmkmax.compat.allocator import keep_freed_memory
from mmkmax.engine.launching import build_runner
from mmkmax.files.tables import markdown_table

IMAGES, WARM_UP, STEPS = 24, 30, 30
LARGE = 3464  # pixels a side, which is 12 megapixels


def with_copies(cfg: Config, folder: Path, side: int | None) -> Config:
    """The config with only its first images, and with those resized to a square of `side`."""
    cfg = load_config(cfg)
    dataset = cfg.train_dataloader.dataset
    root = Path(dataset.data_root)
    document = json.loads((root / dataset.ann_file).read_text())
    document |= {key: document[key][:IMAGES] for key in ("images", "annotations")}
    kinds = ("images", "img", Image.Resampling.BICUBIC), ("annotations", "seg", Image.Resampling(0))
    for key, prefix, resampling in kinds:
        (folder / dataset.data_prefix[prefix]).mkdir(parents=True)
        for entry in document[key]:
            name = Path(dataset.data_prefix[prefix], entry["file_name"])
            image: Image.Image = Image.open(root / name)
            image = image.resize((side, side), resampling) if side else image
            image.save(folder / name, quality=92)
            entry.update(width=image.width, height=image.height)
    (folder / dataset.ann_file).write_text(json.dumps(document))
    dataset.data_root, cfg.work_dir = str(folder), str(folder)
    return cfg


def milliseconds(cfg: Config, workers: int, is_whole: bool) -> tuple[float, float]:
    """The mean of the first steps, which fill the caches, and that of the later ones.

    A whole step is timed by the clock. Without the network, it is this process's CPU time.
    """
    runner = build_runner(load_config(cfg, {"train_dataloader.num_workers": workers}), "cpu")
    model, batches = runner.model.train(), runner.train_loop._batches
    wrapper = runner.build_optim_wrapper(runner.optim_wrapper)
    clock: Callable[[], float] = time.perf_counter if is_whole else time.process_time
    times = []
    for _ in range(WARM_UP + STEPS):
        start, data = clock(), next(batches)
        if is_whole:
            model.train_step(data, wrapper)
        else:
            batch = model.data_preprocessor(data, True)
            model.guides(batch["inputs"], batch["data_samples"])
        times.append(1e3 * (clock() - start))
    batches.close()
    return mean(times[:WARM_UP]), mean(times[WARM_UP:])


def main(config: str, *words: str) -> None:
    torch.set_num_threads(1)
    keep_freed_memory()
    pairs = (word.split("=", 1) for word in words)
    options: dict[str, Any] = {key: DictAction._parse_iterable(value) for key, value in pairs}
    cfg = load_config(config, options | dict(log_level="ERROR"))
    rows: list[list[Any]] = [["images", "measured", f"first {WARM_UP} steps, ms", "later, ms"]]
    with TemporaryDirectory() as folder:
        for name, side in (("as they are", None), ("12 megapixels", LARGE)):
            own = with_copies(cfg, Path(folder, name), side)
            os.environ["TORCH_HOME"] = own.work_dir  # so that the caches start empty
            rows.append([name, "a step, with no workers", *milliseconds(own, 0, True)])
            rows.append([name, "loading, with no workers", *milliseconds(own, 0, False)])
            rows.append([name, "loading, with a worker", *milliseconds(own, 1, False)])
    print(markdown_table(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Take one config of each stock family through `new-config`, two training steps and `test`.

Each result is added to FOLDER/results.json, and a second run goes on where the first stopped.
A family that failed is tried again. Last comes the table for docs/comparing.md.
"""

import argparse
import gc
import json
import os
import re
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import patch

import yaml
from mmengine.utils.dl_utils import collect_env

from mmkmax.apis import find_config, load_config
from mmkmax.cli import main as command
from mmkmax.configuration.loading import skip_pretrained
from mmkmax.datasets.scenes import write_scenes
from mmkmax.files.tables import markdown_table
from mmkmax.files.writing import write_json

SIZE, LARGE = (64, 96), (416, 640)  # LR-ASPP takes no less
WORKS, FAILED = "works", "failed"


def families() -> Iterator[tuple[str, str]]:
    """Each one's name and config: that which takes the least memory, by its model index."""
    for package in ("mmdet", "mmseg"):
        root = find_config(f"{package}::_base_/default_runtime.py").parents[1]
        for folder in sorted(root.glob("[!_]*/")):
            by_task = defaultdict(list)
            for memory, path, is_panoptic in _indexed(folder, only_masks=package == "mmdet"):
                by_task[is_panoptic].append((memory, path))
            unindexed = sorted(folder.glob("*mask-rcnn*.py" if package == "mmdet" else "*.py"))
            if not by_task and unindexed:
                by_task[False].append((0, unindexed[0]))
            for is_panoptic, ranked in by_task.items():
                name = folder.name + " (panoptic)" * (is_panoptic and len(by_task) > 1)
                path = min(ranked, key=lambda pair: pair[0])[1]
                yield f"{package}::{name}", f"{package}::{path.relative_to(root)}"


def _indexed(folder: Path, only_masks: bool) -> Iterator[tuple[float, Path, bool]]:
    for index in folder.glob("metafile.y*ml"):
        models = yaml.safe_load(index.read_text())
        for model in models if isinstance(models, list) else models.get("Models", ()):
            path = folder.parent / model["Config"].removeprefix("configs/")
            tasks, about = str(model.get("Results")), model.get("Metadata") or {}
            memory = about.get("Training Memory (GB)") or about.get("Memory (GB)")
            has_masks = "Segmentation" in tasks and "faster" not in path.name  # one is mislabelled
            if path.is_file() and (has_masks or not only_masks):
                yield memory if isinstance(memory, int | float) else 99, path, "Panoptic" in tasks


def shorten(path: str) -> None:
    """Two steps from random weights, at a rate that those can bear."""
    cfg = load_config(path)
    skip_pretrained(cfg)
    cfg.train_cfg = dict(type="IterBasedTrainLoop", max_iters=2)
    cfg.load_from = cfg.val_cfg = cfg.val_dataloader = cfg.val_evaluator = None
    cfg.optim_wrapper.optimizer.lr = 1e-9
    cfg.default_hooks.checkpoint = dict(type="CheckpointHook", by_epoch=False, save_optimizer=False)
    cfg.train_dataloader.batch_size = 2
    for loader in (cfg.train_dataloader, cfg.test_dataloader):
        loader.update(num_workers=0, persistent_workers=False, pin_memory=False)
    for settings in (cfg.model.get("train_cfg"), cfg.model.get("test_cfg")):
        _keep_few_boxes(settings)
    cfg.dump(path)


def _keep_few_boxes(setting: Any) -> None:
    """A random model gives all that it may, and they would take most of the time."""
    if isinstance(setting, dict):
        counts = {"max_per_img", "num"} if "nms" in setting else {"num"}  # queries must all stay
        setting.update(dict.fromkeys(setting.keys() & counts, 8))
        setting = list(setting.values())
    for inner in setting if isinstance(setting, list) else ():
        _keep_few_boxes(inner)


def _run(base: str, data: Path, log: Path) -> None:
    with log.open("w") as file, tempfile.TemporaryDirectory() as folder:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
        os.chdir(folder)
        size = LARGE if "lraspp" in base else SIZE
        settings: list[Any] = [
            "--base",
            base,
            "--data",
            data,
            "--size",
            *size,
            "--out",
            "baseline.py",
        ]
        status = command(["new-config", *map(str, settings)])
        if not status:
            shorten("baseline.py")
            status = command(["train", "baseline.py", "--work-dir", "run"])
        sys.exit(status or command(["test", "baseline.py", "run/iter_2.pth", "--work-dir", "run"]))


def outcome(base: str, data: Path, log: Path) -> str:
    process = get_context("fork").Process(target=_run, args=(base, data, log))
    process.start()
    process.join()
    last = log.read_text().strip().rpartition("\n")[2]
    if process.exitcode and not last.startswith("error: "):
        return f"{FAILED}: {last}"
    return re.sub(r"^error: (\S+\.py: )?", "", last) if process.exitcode else WORKS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help="a regular expression for the families' names")
    args = parser.parse_args()
    folder = args.folder.resolve()
    for split, count in dict(train=4, val=1).items():
        write_scenes(folder / "data", split, count, seed=count, size=SIZE)
    file = folder / "results.json"
    results = json.loads(file.read_text()) if file.is_file() else {}

    import mmseg.apis  # noqa: F401 (once, for all the forks)
    import torch._dynamo  # noqa: F401 (as every optimiser would)

    # MMEngine would spend seconds a run on formatting the config and on finding compilers.
    (environment := cache(collect_env))()
    patch("mmengine.runner.runner.collect_env", environment).start()
    patch("mmengine.config.config.FormatCode", lambda text, **_: (text, False)).start()
    gc.freeze()  # or each fork would copy all that is imported
    for name, base in families():
        if re.search(args.only, name) and results.get(name, FAILED).startswith(FAILED):
            results[name] = outcome(base, folder / "data", folder / f"{name.replace(':', '_')}.log")
            write_json(file, results, indent=1)
            print(f"{base}: {results[name]}", flush=True)

    groups = defaultdict(list)
    for name, result in sorted(results.items()):
        package, _, family = name.partition("::")
        groups[package, result].append(family)
    rows = [[*key, ", ".join(names)] for key, names in groups.items()]
    print(markdown_table([["package", "result", "families"], *rows]))


if __name__ == "__main__":
    main()

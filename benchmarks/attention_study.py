"""Compare k-means cross-attention with other heads on one backbone, at equal training time.

Each model's rate and score threshold are chosen on a held-out fifth of the training set, and it
then trains on the whole set with three seeds. Run nothing else until the steps have been timed.
Finished runs are kept in --out-dir, so an interrupted study goes on where it stopped.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import torch
from mmdet.registry import DATASETS
from mmengine.config import Config
from mmengine.model import BaseModel

from benchmarks.study_models import MODELS, segments_at, set_model
from benchmarks.study_report import report
from mmkmax.apis import load_config, load_model, train_model
from mmkmax.compat.allocator import keep_freed_memory
from mmkmax.datasets.data_folder import splits_in
from mmkmax.datasets.importers.splitting import choose_validation
from mmkmax.evaluation.metrics.panoptic_quality import panoptic_quality, panoptic_statistics
from mmkmax.evaluation.metrics.scores import mean_of_scored
from mmkmax.files.json_text import read_json
from mmkmax.files.writing import write_json, write_text
from mmkmax.fitting.writer import write_config
from mmkmax.measuring.cost import count_parameters
from mmkmax.structures import Segments
from mmkmax.visualization.plots import read_curves

SEEDS = 0, 1, 2
RATES = 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1
THRESHOLDS = 0.2, 0.35, 0.5, 0.65, 0.8, 0.9


class Run(NamedTuple):
    folder: Path
    model: str
    stage: str  # "timing", "search" or "final"
    steps: int
    rate: float = 1e-3
    seed: int = 0
    thresholds: tuple[float, ...] = ()


Results = dict[Run, dict[str, Any]]


def study_config(run: Run) -> Config:
    cfg = load_config(run.folder / "data.py")
    set_model(cfg, run.model)
    if run.stage != "final":
        _hold_out(cfg.train_dataloader.dataset, cfg.val_dataloader.dataset)
    cfg.train_cfg.max_iters, cfg.param_scheduler.warmup = run.steps, max(1, run.steps // 20)
    cfg.default_hooks.checkpoint.interval = run.steps
    del cfg.default_hooks["visualization"]
    cfg.default_hooks.logger.interval = cfg.log_processor.window_size = min(10, run.steps)
    cfg.log_level, cfg.env_cfg.mp_cfg.mp_start_method = "ERROR", "spawn"
    cfg.optim_wrapper.optimizer.lr, cfg.randomness.seed = run.rate, run.seed
    return cfg


def _hold_out(train: Any, val: Any) -> None:
    dataset = DATASETS.build(dict(train, pipeline=[]))
    infos = [dataset.get_data_info(index) for index in range(len(dataset))]
    classes = [set(map(str, info["segments_info"][1])) for info in infos]
    # The facades have several crops of some photographs, which must stay on one side.
    photographs = [info["img_name"].partition("_scaled")[0] for info in infos]
    order = np.random.default_rng(0).permutation(len(infos)).tolist()
    held = choose_validation(classes, photographs, 0.2, order)
    val.update(ann_file=train.ann_file, data_prefix=train.data_prefix, indices=sorted(held))
    train.indices = [index for index in range(len(infos)) if index not in held]


def execute(run: Run) -> dict[str, Any]:
    work_dir = run.folder / f"{run.stage}_{run.model}_{run.rate:g}_{run.seed}_{run.steps}"
    if not (work_dir / "result.json").exists():
        torch.set_num_threads(1)
        keep_freed_memory()
        cfg, unvalidated = study_config(run), study_config(run)
        unvalidated.val_cfg = unvalidated.val_dataloader = unvalidated.val_evaluator = None
        model = load_model(cfg, train_model(unvalidated, work_dir))
        dataset = DATASETS.build(cfg.val_dataloader.dataset)
        statistics = _statistics(model, dataset, run.thresholds)
        result = dict(
            step_seconds=median(read_curves(work_dir)["time"].values()),
            parameters=count_parameters(model),
            statistics=statistics.tolist(),  # (thresholds, images, 4, C)
            PQ=[mean_of_scored(panoptic_quality(one.sum(0))) for one in statistics],
            classes=dataset.classes.entries(),
        )
        write_json(work_dir / "result.json", result)
        print(time.strftime("%X"), work_dir.name, np.round(result["PQ"], 1), flush=True)
    return read_json(work_dir / "result.json")


def _statistics(model: BaseModel, dataset: Any, thresholds: tuple[float, ...]) -> np.ndarray:
    statistics = np.zeros((len(thresholds), len(dataset), 4, len(dataset.classes)))
    for index in range(len(dataset) if thresholds else 0):
        item = dataset[index]
        truth = Segments.unpack(item["data_samples"].gt_segments)
        statistics[:, index] = [
            panoptic_statistics(truth, found, len(dataset.classes))
            for found in segments_at(model, item, dataset.classes, thresholds)
        ]
    return statistics


def execute_all(runs: list[Run], jobs: int) -> Results:
    with ProcessPoolExecutor(jobs, get_context("spawn"), max_tasks_per_child=1) as pool:
        return dict(zip(runs, pool.map(execute, runs)))


def rates_to_try(scores: dict[float, float]) -> list[float]:
    """The untried neighbours of the best rate so far."""
    if not scores:
        return [1e-3, 3e-3]
    best = RATES.index(max(scores, key=scores.__getitem__))
    return [rate for rate in RATES[max(best - 1, 0) : best + 2] if rate not in scores]


def search(folder: Path, steps: dict[str, int], jobs: int) -> Results:
    results: Results = {}
    while runs := [
        Run(folder, model, "search", steps[model], rate, thresholds=THRESHOLDS)
        for model in MODELS
        for rate in rates_to_try(
            {run.rate: max(one["PQ"]) for run, one in results.items() if run.model == model}
        )
    ]:
        results |= execute_all(runs, jobs)
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder from import-dataset")
    parser.add_argument("--out-dir", type=Path, required=True)
    parser.add_argument("--weights", help="a copy of torchvision's MobileNetV2 file")
    parser.add_argument("--minutes", type=float, default=6, help="for each run, on one core")
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time")
    args = parser.parse_args()
    folder, splits = args.out_dir, splits_in(args.data)
    options = {"size": (257, 257), "copy_paste": 0.0}
    options |= {"model.backbone.init_cfg.checkpoint": args.weights} if args.weights else {}
    base = "kmax-deeplab_mobilenet-v2_small"
    write_config(base, splits["train"], splits["val"], folder / "data.py", options=options)

    # One run at a time, and the models take turns, since a CPU's speed drifts.
    timing = execute_all([Run(folder, m, "timing", 40, seed=s) for s in (0, 1) for m in MODELS], 1)
    seconds = {
        model: median(one["step_seconds"] for run, one in timing.items() if run.model == model)
        for model in MODELS
    }
    steps = {model: round(60 * args.minutes / seconds[model]) for model in MODELS}
    print("The steps are timed:", steps, flush=True)

    trials = search(folder, steps, args.jobs)
    best = {run.model: run for run in sorted(trials, key=lambda run: max(trials[run]["PQ"]))}
    runs = [
        run._replace(
            stage="final", seed=seed, thresholds=(THRESHOLDS[np.argmax(trials[run]["PQ"])],)
        )
        for seed in SEEDS
        for run in map(best.__getitem__, MODELS)
    ]
    tables = report(trials, execute_all(runs, args.jobs))
    write_text(folder / "study.md", tables)
    print(tables)


if __name__ == "__main__":
    main()

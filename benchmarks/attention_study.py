"""Test the paper's claim with small models: k-means against plain cross-attention and Mask2Former.

All three get the same backbone, data, augmentation, schedule and number of steps. Each tries the
same learning rates on a held-out quarter of the training set, and then trains on all of it with
three seeds. Finished runs are kept in --out-dir, so an interrupted study goes on where it stopped.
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
from matplotlib.figure import Figure
from mmengine.config import Config

from mmkmax.apis import load_config, train_model
from mmkmax.compat.allocator import keep_freed_memory
from mmkmax.configuration import peers
from mmkmax.configuration.writer import write_config
from mmkmax.datasets.data_folder import Split
from mmkmax.datasets.scenes import write_scenes
from mmkmax.files.json_text import read_json
from mmkmax.files.tables import markdown_table
from mmkmax.files.writing import write_json, write_text
from mmkmax.measuring.cost import count_parameters
from mmkmax.models.building import build
from mmkmax.structures import resolve_classes
from mmkmax.visualization.plots import read_curves

MODELS = ("k-means", "cross-attention", "Mask2Former")
SEEDS = (0, 1, 2)


class Run(NamedTuple):
    folder: Path
    model: str
    stage: str  # "timing", "search" or "final"
    rate: float
    seed: int
    steps: int


Results = dict[Run, dict[str, Any]]


def last_pq(result: dict[str, Any]) -> float:
    return float(result["PQ"][-1][1])


def study_config(run: Run) -> Config:
    cfg = load_config(run.folder / "data.py")
    classes = peers.things_first(resolve_classes(cfg.classes))
    train, val = cfg.train_dataloader.dataset, cfg.val_dataloader.dataset
    cfg.model.classes = train.classes = val.classes = classes.entries()
    cfg.model.merger.thing_threshold = 0.7  # every model keeps its paper's thresholds
    if run.model == "cross-attention":
        cfg.model.head.cluster_decoder.layer.type = "CrossAttentionLayer"
    elif run.model == "Mask2Former":
        peer = load_config(Path(__file__).with_name("mask2former_small.py"))
        peer.merge_from_dict(dict(model=peers.settings(peer, classes)["model"]))
        cfg.model, cfg.optim_wrapper.clip_grad = peer.model, peer.optim_wrapper.clip_grad
        train.pipeline[-1:] = [dict(type="SegmentsToInstances"), dict(type="PackDetInputs")]
    cfg.model.test_cfg.update(semantic_on=False, instance_on=False)

    if run.stage != "final":
        count = len(read_json(Path(train.data_root, train.ann_file))["annotations"])
        val.update(ann_file=train.ann_file, data_prefix=train.data_prefix)
        val.indices = list(range(3, count, 4))
        train.indices = [index for index in range(count) if index % 4 != 3]
    cfg.train_cfg.max_iters = run.steps
    cfg.train_cfg.val_interval = run.steps // 4 if run.stage == "final" else run.steps
    cfg.default_hooks.checkpoint = None
    del cfg.default_hooks["visualization"]
    cfg.default_hooks.logger.interval = cfg.log_processor.window_size = 10
    cfg.log_level, cfg.env_cfg.mp_cfg.mp_start_method = "ERROR", "spawn"
    cfg.optim_wrapper.optimizer.lr, cfg.randomness.seed = run.rate, run.seed
    return cfg


def execute(run: Run) -> dict[str, Any]:
    work_dir = run.folder / f"{run.stage}_{run.model}_{run.rate:g}_{run.seed}_{run.steps}"
    if not (work_dir / "result.json").exists():
        torch.set_num_threads(1)
        keep_freed_memory()
        cfg = study_config(run)
        train_model(cfg, work_dir)
        curves = read_curves(work_dir)
        result: dict[str, Any] = {key: sorted(curves[key].items()) for key in ("PQ", "PQ_th")}
        result["step_seconds"] = median(curves["time"].values())
        result["parameters"] = count_parameters(build(cfg.model))
        write_json(work_dir / "result.json", result)
        print(time.strftime("%X"), work_dir.name, f"PQ {last_pq(result):.1f}", flush=True)
    return read_json(work_dir / "result.json")


def execute_all(runs: list[Run], jobs: int) -> Results:
    with ProcessPoolExecutor(jobs, get_context("spawn"), max_tasks_per_child=1) as pool:
        return dict(zip(runs, pool.map(execute, runs)))


def splits(folder: Path, cwfid: Path | None) -> tuple[Split, Split]:
    if cwfid is None:  # the demo's
        train, val = write_scenes(folder, "train", 500, 0), write_scenes(folder, "val", 50, 1)
        return Split(*train), Split(*val)
    labels = cwfid / "annotations"
    shared = cwfid / "images", labels / "panoptic"
    return Split(labels / "panoptic_train.json", *shared), Split(
        labels / "panoptic_val.json", *shared
    )


def report(folder: Path, results: Results) -> None:
    """Write the scores, the search for the rates, and PQ against training time."""
    figure = Figure((6, 3.6), layout="constrained")
    axes = figure.subplots()
    rates = sorted({run.rate for run in results})
    scores: list[list[Any]] = [
        ["model", "parameters, M", "rate", "PQ", "PQ by seed", "PQ of things", "minutes"]
    ]
    trials: list[list[Any]] = [["held-out PQ at the rate", *(f"{rate:g}" for rate in rates)]]
    for model in MODELS:
        search, final, timing = (
            {run: one for run, one in results.items() if (run.model, run.stage) == (model, stage)}
            for stage in ("search", "final", "timing")
        )
        pq, things = (  # (seeds, validations, 2): the step and the score
            np.array([one[key] for one in final.values()]) for key in ("PQ", "PQ_th")
        )
        minutes = pq[0, :, 0] * median(one["step_seconds"] for one in timing.values()) / 60
        axes.plot(minutes, pq[..., 1].mean(0), marker="o", label=model)
        axes.fill_between(minutes, pq[..., 1].min(0), pq[..., 1].max(0), alpha=0.2)

        run, last = next(iter(final)), pq[:, -1, 1]
        size, by_seed = final[run]["parameters"] / 1e6, ", ".join(f"{one:.1f}" for one in last)
        figures = spread(last), by_seed, spread(things[:, -1, 1]), float(minutes[-1])
        scores.append([model, size, f"{run.rate:g}", *figures])
        held_out = {run.rate: last_pq(one) for run, one in search.items()}
        trials.append([model, *(held_out[rate] for rate in rates)])
    axes.set(title=folder.name, xlabel="minutes of training on one core", xlim=(0, None))
    axes.set(ylabel="validation PQ: mean and range")
    axes.legend()
    axes.grid(alpha=0.3)
    figure.savefig(folder / "study.png", dpi=100)
    tables = f"{markdown_table(scores)}\n\n{markdown_table(trials)}\n"
    write_text(folder / "study.md", tables)
    print(tables)


def spread(values: np.ndarray) -> str:
    return f"{values.mean():.1f} ± {values.std(ddof=1):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out-dir", type=Path, required=True)
    parser.add_argument("--cwfid", type=Path, help="its folder; without it, the demo's scenes")
    parser.add_argument("--steps", type=int, default=1200)
    parser.add_argument("--search-steps", type=int, help="default: --steps")
    parser.add_argument("--rates", type=float, nargs="+", default=[1e-3, 3e-3, 1e-2])
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time, each on one core")
    args = parser.parse_args()
    folder = args.out_dir / ("cwfid" if args.cwfid else "scenes")
    write_config("kmax-deeplab_small", *splits(folder / "data", args.cwfid), folder / "data.py")

    steps = args.search_steps or args.steps
    trials = [
        Run(folder, model, "search", rate, 0, steps) for model in MODELS for rate in args.rates
    ]
    search = execute_all(trials, args.jobs)
    ranked = sorted(search, key=lambda run: last_pq(search[run]))
    best = {run.model: run.rate for run in ranked}
    runs = [
        Run(folder, model, "final", best[model], seed, args.steps)
        for seed in SEEDS
        for model in MODELS
    ]
    final = execute_all(runs, args.jobs)
    # Steps are timed one run at a time, and the models take turns, since a CPU's speed drifts.
    timing = execute_all([run._replace(stage="timing", steps=40) for run in runs], 1)
    report(folder, search | final | timing)


if __name__ == "__main__":
    main()

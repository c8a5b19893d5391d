"""Test the paper's claim: k-means against cross-attention, on DINOv2 and with equal steps.

Finished work is kept in --out-dir, so an interrupted study goes on where it stopped. Several
processes may share the folder, and each then takes the runs that no other has.
"""

import argparse
import pickle
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from benchmarks.commands import mmkmax
from mmkmax.evaluation.explain.confidence_intervals import Estimate
from mmkmax.files.checkpoints import latest_checkpoint
from mmkmax.files.tables import markdown_table
from mmkmax.files.writing import replacing
from mmkmax.measuring.comparison import measure

BASE = Path(__file__).with_name("configs") / "learned_centers_dinov2.py"
LAYERS = {"k-means": "KMeansLayer", "cross-attention": "CrossAttentionLayer"}
FIGURES = "PQ", "PQ_th", "AP", "mIoU"
UNVALIDATED = "val_cfg=None", "val_dataloader=None", "val_evaluator=None"

Figures = Mapping[str, Estimate]


def run(folder: Path, new_config: Sequence[Any]) -> Figures:
    """Train, fit the merging's thresholds on training images, and score the validation split."""
    config, result = folder.with_suffix(".py"), folder / "figures.pkl"
    if not result.exists():
        mmkmax("new-config", "--base", BASE, "--out", config, *new_config)
        mmkmax("train", config, "--work-dir", folder, "--resume", "--cfg-options", *UNVALIDATED)
        checkpoint = str(latest_checkpoint(folder))
        said = mmkmax("fit-thresholds", config, checkpoint, "--split", "train", "--images", 40)
        fitted = [word.split("=") for word in said.split() if word.startswith("model.merger.")]
        options = {key: float(value) for key, value in fitted}
        scores: Any = measure(str(config), checkpoint, str(config), options, "cpu", explain=True)[0]
        with replacing(result) as temporary:
            temporary.write_bytes(pickle.dumps(scores.explanation.estimates))
    return pickle.loads(result.read_bytes())


def mean_over_seeds(seeds: Sequence[Estimate], stream: int) -> Estimate:
    """All runs resample the images alike. Each model draws its seeds from a `stream` of its own."""
    resampled = np.stack([one.resampled for one in seeds])
    drawn = np.random.default_rng(stream).integers(len(seeds), size=resampled.shape)
    means = np.take_along_axis(resampled, drawn, 0).mean(0)
    return Estimate(float(np.mean([one.value for one in seeds])), means, seeds[0].images)


def report(results: Mapping[str, Sequence[Figures]]) -> str:
    rows: list[list[Any]] = [["figure", *results, "difference", "low", "high"]]
    for key in FIGURES:
        by_model = [[one[key] for one in seeds] for seeds in results.values()]
        first, second = means = [mean_over_seeds(one, index) for index, one in enumerate(by_model)]
        cells = (
            f"{mean.value:.1f} ({', '.join(f'{one.value:.1f}' for one in seeds)})"
            for mean, seeds in zip(means, by_model)
        )
        rows.append([key, *cells, (first - second).value, *(first - second).interval()])
    return markdown_table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to new-config.")
    parser.add_argument("--out-dir", type=Path, required=True)
    parser.add_argument("--steps", type=int, default=2000)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--cfg-options", nargs="+", default=[])
    args, flags = parser.parse_known_args()
    flags += "--cfg-options", *args.cfg_options, f"train_cfg.max_iters={args.steps}"

    def figures(model: str, seed: int, wait: float) -> Figures:
        own = f"model.head.cluster_decoder.layer.type={LAYERS[model]}", f"randomness.seed={seed}"
        with FileLock(args.out_dir / f"{model}_{seed}.lock", wait):
            return run(args.out_dir / f"{model}_{seed}", [*flags, *own])

    for seed in args.seeds:
        for model in LAYERS:
            with suppress(Timeout):
                figures(model, seed, wait=0)
    print(report({model: [figures(model, one, -1) for one in args.seeds] for model in LAYERS}))


if __name__ == "__main__":
    main()

"""Training curves, and accuracy against latency."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mmkmax.errors import InputError


def read_curves(work_dir: Path) -> dict[str, dict[int, float]]:
    """Each logged value by step. A later run, resumed or not, replaces all from its start on."""
    records: list[dict[str, Any]] = []
    for path in sorted(work_dir.glob("*/vis_data/scalars.json")):
        run = []
        for line in path.read_text().splitlines():
            with suppress(json.JSONDecodeError):  # a kill can cut the last line short
                run.append(json.loads(line))
        start = next((record["step"] for record in run if "loss" in record), math.inf)
        records = [record for record in records if record["step"] < start] + run
    curves: dict[str, dict[int, float]] = {}
    for record in records:
        for key, value in record.items():
            curves.setdefault(key.rpartition("/")[2], {})[record["step"]] = value
    if "loss" not in curves:
        raise InputError(f"{work_dir}: there is no training log in this folder")
    return curves


def plot_curves(work_dir: Path, out: Path) -> None:
    curves = read_curves(work_dir)
    panels: dict[str, list[str]] = {
        "total loss": ["loss"],
        "losses of the final prediction": [
            key for key in curves if key.removeprefix("decode.").startswith("loss_")
        ],
        "validation, %": [key for key in ("PQ", "PQ_th", "PQ_st", "mIoU", "AP") if key in curves],
    }
    figure = Figure((13, 4.6), layout="constrained")
    for axes, (title, keys) in zip(figure.subplots(1, 3, sharex=True), panels.items()):
        for key in keys:
            marker = "o" if len(curves[key]) < 30 else None
            axes.plot(*zip(*sorted(curves[key].items())), marker=marker, label=key)
        axes.set(title=title, xlabel="step")
        axes.grid(alpha=0.3)
        if keys:
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3, frameon=False)
    axes.set(xlim=(0, None), ylim=(0, 100))
    _save(figure, out)


def plot_tradeoff(
    names: Sequence[str],
    latencies: Sequence[float],
    metrics: Mapping[str, Sequence[float]],
    out: Path,
) -> None:
    """A panel for each metric, with a point for each model that has it."""
    figure = Figure((5 * len(metrics), 4), layout="constrained")
    for axes, (metric, values) in zip(np.ravel(figure.subplots(1, len(metrics))), metrics.items()):
        for index, (name, latency, value) in enumerate(zip(names, latencies, values)):
            if not np.isnan(value):
                axes.scatter(latency, value, color=f"C{index}", clip_on=False)
                axes.annotate(
                    name, (latency, value), (5, 5), textcoords="offset points", parse_math=False
                )
        axes.set(xlabel="latency, ms an image", ylabel=f"{metric}, %")
        axes.set(xlim=(0, 1.4 * max(latencies)), ylim=(0, 105))
        axes.grid(alpha=0.3)
    _save(figure, out)


def _save(figure: Figure, out: Path) -> None:
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out, dpi=110)

"""Training curves, and accuracy against latency."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import cycle, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager, get_font
from matplotlib.lines import Line2D
from matplotlib.text import Text

from mmkmax.errors import InputError, warn_once
from mmkmax.visualization.fonts import font_runs


def _is_score(key: str) -> bool:
    return key.rpartition("/")[2] in ("PQ", "PQ_th", "PQ_st", "mIoU", "AP")


def read_curves(work_dir: Path) -> dict[str, dict[int, float]]:
    """Read each logged value by step.

    A later run, resumed or not, replaces all from its start on.
    """
    records: list[dict[str, Any]] = []
    for path in sorted(work_dir.glob("*/vis_data/scalars.json")):
        run = []
        for line in path.read_text().splitlines():
            with suppress(json.JSONDecodeError):  # a kill can cut the last line short
                run.append(json.loads(line))
        for before, record in pairwise(run):  # a score may be logged by its epoch
            record["step"] = max(before["step"], record["step"])
        start = next((record["step"] for record in run if "loss" in record), math.inf)
        records = [record for record in records if record["step"] < start] + run
    curves: dict[str, dict[int, float]] = {}
    for record in records:
        # Prefixes are dropped, unless they tell several validation sets apart.
        is_mixed = len({key.rpartition("/")[0] for key in record if _is_score(key)}) > 1
        for key, value in record.items():
            name = key.removeprefix("val/") if is_mixed else key.rpartition("/")[2]
            curves.setdefault(name, {})[record["step"]] = value
    if "loss" not in curves:
        raise InputError(f"{work_dir}: there is no training log in this folder")
    return curves


def plot_curves(work_dir: Path, out: Path) -> None:
    """Plot a run's losses and validation scores, and write the picture to `out`."""
    curves = read_curves(work_dir)
    panels: dict[str, list[str]] = {
        "total loss": [key for key in ("loss", "val_loss") if key in curves],
        "losses of the final prediction": [
            key for key in curves if key.removeprefix("decode.").startswith("loss_")
        ],
        "validation, %": list(filter(_is_score, curves)),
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


def band(curves: Sequence[Mapping[int, float]]) -> np.ndarray:
    """Give the steps that all the curves span, and there their mean, least and greatest, (4, N).

    Runs of a set time log at different steps, so each curve is interpolated. If they share none,
    as when each validated only at its end, their last values stand, unless one stopped early.
    """
    first, last = max(map(min, curves)), min(map(max, curves))
    steps = sorted({step for curve in curves for step in curve if first <= step <= last})
    values = np.array([np.interp(steps, sorted(x), [x[n] for n in sorted(x)]) for x in curves])
    if not steps and 2 * last >= max(map(max, curves)):
        steps, values = [(first + last) // 2], np.array([[one[max(one)]] for one in curves])
    return np.stack([steps, values.mean(0), values.min(0), values.max(0)])


def plot_runs(models: Mapping[str, Sequence[Path]], out: Path) -> None:
    """Plot the loss and each score of several models, with a band over each model's runs."""
    curves = {name: [*map(read_curves, runs)] for name, runs in models.items()}
    every = (key for runs in curves.values() for run in runs for key in run)
    keys = ["loss", *dict.fromkeys(filter(_is_score, every))]
    columns = min(3, len(keys))
    rows = -(-len(keys) // columns)
    figure = Figure((4.4 * max(2, columns), 3.6 * rows + 0.5), layout="constrained")
    for place, key in enumerate(keys, 1):
        axes = figure.add_subplot(rows, columns, place)
        for index, (name, runs) in enumerate(curves.items()):
            if own := [run[key] for run in runs if key in run]:
                steps, mean, *ends = band(own)
                if not len(steps):
                    warn_once(name, "one of its runs stopped early, so a score is not drawn", "")
                axes.plot(steps, mean, f"C{index}", marker="o" if len(steps) < 30 else None)
                shade = axes.fill_between if len(steps) > 1 else axes.vlines
                shade(steps, *ends, color=f"C{index}", alpha=0.25)
        axes.set_title("total loss" if key == "loss" else f"{key}, %", parse_math=False)
        axes.set(xlabel="step", xlim=(0, None))
        axes.grid(alpha=0.3)
    names = [f"{name} ({len(runs)} runs)" if runs[1:] else name for name, runs in models.items()]
    _add_legend(figure, {name: dict(color=f"C{index}") for index, name in enumerate(names)}, 4)
    _save(figure, out)


def plot_tradeoff(
    names: Sequence[str],
    latencies: Sequence[float],
    metrics: Mapping[str, Sequence[float]],
    out: Path,
    intervals: Mapping[str, Sequence[tuple[float, float]]] | None = None,
) -> None:
    """Plot each metric against latency, with a point and any confidence interval for each model."""
    columns = min(2, len(metrics))
    rows = -(-len(metrics) // columns)
    figure = Figure((5 * columns, 4 * rows), layout="constrained")
    styles: dict[str, Any] = {
        name: dict(color=f"C{index}", marker=marker, linestyle="")
        for index, (name, marker) in enumerate(zip(dict.fromkeys(names), cycle("osD^vPX")))
    }
    for axes, (metric, values) in zip(np.ravel(figure.subplots(rows, columns)), metrics.items()):
        spans = intervals[metric] if intervals else zip(values, values)
        for name, latency, value, span in zip(names, latencies, values, spans):
            if not np.isnan(value):
                axes.vlines(latency, *span, color=styles[name]["color"])
                axes.plot(latency, value, clip_on=False, **styles[name])
        axes.set_xlabel("latency, ms an image")
        axes.set_ylabel(f"{metric}, %", parse_math=False)
        axes.set(xlim=(0, 1.1 * max(latencies)), ylim=(0, 100))
        axes.grid(alpha=0.3)
    # Names beside the points would cover each other where models are alike.
    _add_legend(figure, styles, 2 * columns)
    _save(figure, out)


def _add_legend(figure: Figure, styles: Mapping[str, Any], columns: int) -> None:
    marks = [Line2D([], [], **style) for style in styles.values()]
    legend = figure.legend(marks, [""] * len(marks), loc="outside lower center", ncols=columns)
    for text, name in zip(legend.get_texts(), styles):
        text.set(text=name, parse_math=False)  # a legend would drop one that starts with _


def _save(figure: Figure, out: Path) -> None:
    for text in figure.findobj(Text):
        if not text.get_text().isascii():  # users' names
            paths = dict.fromkeys(path for _, path in font_runs(text.get_text()))
            for path in paths:
                fontManager.addfont(path)  # its own list is from when it was first used
            text.set_fontfamily([get_font(path).family_name for path in paths])
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out, dpi=110)

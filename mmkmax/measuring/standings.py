"""The tables that compare several models on several datasets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, count, product
from pathlib import Path
from typing import Any

import numpy as np

from mmkmax.compat.plain_ops import SLOWER
from mmkmax.evaluation.explain.explanation import Explanation
from mmkmax.evaluation.explain.runs import MeanOverRuns
from mmkmax.evaluation.metrics.scores import Scores
from mmkmax.files.latex import latex_table
from mmkmax.files.tables import markdown_table
from mmkmax.files.writing import write_csv, write_text
from mmkmax.measuring.comparison import Measurement
from mmkmax.visualization.plots import plot_tradeoff

_COSTS = {  # heading: the result's key, and its unit
    "parameters, M": ("parameters", 1e6),
    "multiply-adds, G": ("multiply_adds", 1e9),
    "latency, ms": ("seconds", 1e-3),
    "peak memory, MB": ("peak_bytes", 1e6),
    "training, minutes": ("training_seconds", 60),
}

Rows = list[list[Any]]


def verdict(first: str, second: str, low: float, high: float, runs: tuple[int, int]) -> str:
    """Say which of two models is better, if their difference's interval leaves out 0."""
    evidence = "this test set" if runs == (1, 1) else "these runs and this test set"
    is_clear = low > 0 or high < 0
    said = (
        f"{first if low > 0 else second} is better"
        if is_clear
        else f"{evidence} cannot tell them apart"
    )
    if runs == (1, 1):
        return f"{said}; this is about these two checkpoints, and other runs may differ"
    lone = first if runs[0] == 1 else second
    return f"{said}, if runs of {lone} vary as the other's do" if 1 in runs else said


@dataclass
class Standings:
    """Collects models' measurements on datasets, and tabulates them.

    A model is the mean of its runs. Each table has a header. The dataset is a column only where
    there are several, and the spread over runs only where a model has several.
    """

    datasets: list[str]
    runs: dict[tuple[str, str], Sequence[Measurement]] = field(default_factory=dict)

    def add(self, dataset: str, model: str, *runs: Measurement) -> None:
        """Add a model's runs, as measured on a dataset. A name that is taken gets a number."""
        name, copies = model, count(2)
        while (dataset, name) in self.runs:
            name = f"{model} ({next(copies)})"
        self.runs[dataset, name] = runs

    def _table(self, header: list[str], rows: Rows) -> Rows:
        return [row[len(self.datasets) == 1 :] for row in (["dataset", *header], *rows)]

    def _keys(self) -> list[str]:
        """List the figures to show. An instance model shares the PQ of things with the others."""
        scores = [runs[0].scores for runs in self.runs.values()]
        things = ["PQ_th"] if any(one.things_only for one in scores) else []
        boundary = ["boundary_PQ"] if any("boundary_PQ" in one.summary for one in scores) else []
        return ["PQ", *things, "mIoU", "AP", *boundary]

    def figures(self) -> Rows:
        """Tabulate each model's scores and costs, and their standard deviations over runs."""
        columns = {key: (key, 1.0) for key in self._keys()} | _COSTS
        header = ["model", *columns, "training steps", "classes missing"]
        rows: Rows = []
        for names, runs in self.runs.items():
            means = (_mean(runs, key) / unit for key, unit in columns.values())
            steps, missing = _mean(runs, "training_steps"), runs[0].costs["missing_classes"]
            rows.append([*names, *means, steps if math.isnan(steps) else round(steps), missing])
        if any(len(runs) > 1 for runs in self.runs.values()):
            header += ["runs", *(f"{key}, s.d." for key in self._keys())]
            for row, runs in zip(rows, self.runs.values()):
                row += [len(runs), *(_spread(runs, key) for key in self._keys())]
        return self._table(header, rows)

    def latex(self) -> str:
        """Write the scores and the main costs as a table for a paper."""
        costs = {heading: _COSTS[heading] for heading in ("parameters, M", "latency, ms")}
        rows = []
        for names, runs in self.runs.items():
            scores = (_with_spread(_mean(runs, key), _spread(runs, key)) for key in self._keys())
            own = (_with_spread(_mean(runs, key) / unit) for key, unit in costs.values())
            rows.append([*names, str(len(runs)), *scores, *own])
        table = self._table(["model", "runs", *self._keys(), *costs], rows)
        comment = "Each figure is the mean over the runs, with their standard deviation."
        if any(runs[0].is_slowed for runs in self.runs.values()):
            comment += " Some latencies are too high, as comparison.md explains."
        return latex_table(table, 1 + (len(self.datasets) > 1), comment)

    def _explanations(self, dataset: str) -> dict[str, list[Explanation]]:
        found = {
            model: [
                x.scores.explanation for x in runs if isinstance(x.scores.explanation, Explanation)
            ]
            for (own, model), runs in self.runs.items()
            if own == dataset
        }
        return {model: own for model, own in found.items() if own}

    def _means(self, dataset: str, key: str) -> dict[str, MeanOverRuns]:
        """Give a figure of each model that has it."""
        means = {
            model: MeanOverRuns.of([one.estimates[key] for one in runs])
            for model, runs in self._explanations(dataset).items()
            if all(key in one.estimates for one in runs)
        }
        return {model: mean for model, mean in means.items() if not math.isnan(mean.value)}

    def intervals(self) -> Rows:
        """Tabulate the confidence interval of each score and latency."""
        rows = [
            [dataset, key, model, mean.value, *mean.interval()]
            for dataset, key in product(self.datasets, self._keys())
            for model, mean in self._means(dataset, key).items()
        ]
        for (dataset, model), runs in self.runs.items():
            lows, highs = (_values(runs, key) for key in ("seconds_low", "seconds_high"))
            seconds = _mean(runs, "seconds"), min(lows), max(highs)
            rows.append([dataset, "latency, ms", model, *(1e3 * one for one in seconds)])
        return self._table(["figure", "model", "value", "low", "high"], rows)

    def differences(self) -> Rows:
        """Tabulate each pair of models' difference, its confidence interval and the verdict."""
        rows = []
        for dataset, key in product(self.datasets, self._keys()):
            for (first, one), (second, other) in combinations(self._means(dataset, key).items(), 2):
                gap, low, high = one.minus(other)
                said = verdict(first, second, low, high, (len(one.values), len(other.values)))
                said += self._explanations(dataset)[first][0].caveat() if low * high > 0 else ""
                rows.append([dataset, key, first, second, gap, low, high, said])
        header = ["figure", "model", "minus", "difference", "low", "high", "verdict"]
        return self._table(header, rows)

    def label_notes(self) -> Rows:
        """Tabulate what limits each dataset's scores, such as much void."""
        notes = (
            (own, x) for (own, _), runs in self.runs.items() for x in runs[0].scores.label_notes
        )
        return self._table(["note"], [*map(list, dict.fromkeys(notes))])

    def tables(self) -> dict[str, Rows]:
        """Return the tables that have any row, by their headings."""
        slowed = {model: SLOWER for (_, model), runs in self.runs.items() if runs[0].is_slowed}
        tables = {
            "Scores and costs": self.figures(),
            "Latencies that are too high": [["model", "cause"], *map(list, slowed.items())],
            "What the labels can tell": self.label_notes(),
            "95% confidence intervals": self.intervals(),
            "Differences, with paired 95% confidence intervals": self.differences(),
        }
        return {heading: rows for heading, rows in tables.items() if len(rows) > 1}

    def explanations(self) -> dict[str, dict[str, Any]]:
        """Return the explanations' documents, by dataset and then by model and any run."""
        return {
            dataset: {
                name: one.document()
                for model, runs in self._explanations(dataset).items()
                for name, one in zip(_run_names(model, len(runs)), runs)
            }
            for dataset in self.datasets
        }

    def scores(self) -> dict[str, Scores]:
        """Return each run's scores, by the heading of its section in a report."""
        return {
            f"{name} on {dataset}": one.scores
            for (dataset, model), runs in self.runs.items()
            for name, one in zip(_run_names(model, len(runs)), runs)
        }

    def text(self) -> str:
        """Write all the tables as Markdown."""
        (_, first), *others = self.tables().items()
        titled = (f"{heading}:\n\n{markdown_table(rows)}" for heading, rows in others)
        return "\n\n".join([markdown_table(first), *titled])

    def write(self, folder: Path) -> None:
        """Write the tables in a folder, as CSV files, `comparison.md` and `comparison.tex`."""
        write_csv(folder / "comparison.csv", self.figures())
        write_csv(folder / "margins.csv", self.intervals())
        write_csv(folder / "differences.csv", self.differences())
        write_text(folder / "comparison.md", self.text() + "\n")
        write_text(folder / "comparison.tex", self.latex())

    def plot(self, out: Path) -> None:
        """Plot PQ and mIoU against latency; with an instance model, PQ_th and AP too."""
        keys = ["PQ", "mIoU", "PQ_th", "AP"] if "PQ_th" in self._keys() else ["PQ", "mIoU"]
        values, intervals = {}, {}
        for dataset, key in product(self.datasets, keys):
            title = key if len(self.datasets) == 1 else f"{key} on {dataset}"
            values[title], intervals[title] = zip(*self._points(dataset, key))
        latencies = [1e3 * _mean(runs, "seconds") for runs in self.runs.values()]
        plot_tradeoff([model for _, model in self.runs], latencies, values, out, intervals)

    def _points(self, dataset: str, key: str) -> Iterator[tuple[float, tuple[float, float]]]:
        """Yield each model's figure and its interval, or NaN where it has none on this dataset."""
        means, nothing = self._means(dataset, key), (math.nan, math.nan)
        for (own, model), runs in self.runs.items():
            if own != dataset:
                yield math.nan, nothing
            else:
                yield _mean(runs, key), means[model].interval() if model in means else nothing


def _values(runs: Sequence[Measurement], key: str) -> list[float]:
    return [run.figures().get(key, math.nan) for run in runs]


def _mean(runs: Sequence[Measurement], key: str) -> float:
    return float(np.mean(_values(runs, key)))


def _spread(runs: Sequence[Measurement], key: str) -> float:
    return float(np.std(_values(runs, key), ddof=1)) if len(runs) > 1 else math.nan


def _with_spread(mean: float, spread: float = math.nan) -> str:
    if math.isnan(mean):
        return "–"
    return f"{mean:.1f}" if math.isnan(spread) else f"{mean:.1f} ± {spread:.1f}"


def _run_names(model: str, count: int) -> list[str]:
    return [model] if count == 1 else [f"{model}, run {number + 1}" for number in range(count)]

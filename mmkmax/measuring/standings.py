"""The tables that compare several models on several datasets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, count, product
from pathlib import Path
from typing import Any

from mmkmax.compat.plain_ops import SLOWER
from mmkmax.evaluation.explain.confidence_intervals import Estimate
from mmkmax.evaluation.explain.explanation import Explanation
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
_LATENCY = "seconds", "seconds_low", "seconds_high"

Rows = list[list[Any]]


def verdict(first: str, second: str, difference: Estimate, caveat: str = "") -> str:
    """Say which of two models is better, if their difference's confidence interval leaves out 0."""
    low, high = difference.interval()
    if low > 0 or high < 0:
        return f"{first if low > 0 else second} is better{caveat}"
    return "this test set cannot tell them apart"


@dataclass
class Standings:
    """Collects models' measurements on datasets, and tabulates them.

    Each table has a header. The dataset is a column only where there are several.
    """

    datasets: list[str]
    results: dict[tuple[str, str], Measurement] = field(default_factory=dict)  # by dataset, model

    def add(self, dataset: str, model: str, result: Measurement) -> None:
        """Add a model's measurement on a dataset. A name that is taken gets a number."""
        name, copies = model, count(2)
        while (dataset, name) in self.results:
            name = f"{model} ({next(copies)})"
        self.results[dataset, name] = result

    def _table(self, header: list[str], rows: Rows) -> Rows:
        return [row[len(self.datasets) == 1 :] for row in (["dataset", *header], *rows)]

    def _keys(self) -> list[str]:
        """List the figures to show. An instance model shares the PQ of things with the others."""
        scores = [result.scores for result in self.results.values()]
        things = ["PQ_th"] if any(one.things_only for one in scores) else []
        boundary = ["boundary_PQ"] if any("boundary_PQ" in one.summary for one in scores) else []
        return ["PQ", *things, "mIoU", "AP", *boundary]

    def figures(self) -> Rows:
        """Tabulate each model's scores and costs."""
        found = {names: result.figures() for names, result in self.results.items()}
        columns = {key: (key, 1.0) for key in self._keys()} | _COSTS
        rows: Rows = []
        for names, one in found.items():
            values = (one.get(key, math.nan) / unit for key, unit in columns.values())
            rows.append(
                [*names, *values, one.get("training_steps", math.nan), one["missing_classes"]]
            )
        return self._table(["model", *columns, "training steps", "classes missing"], rows)

    def _explanations(self, dataset: str) -> dict[str, Explanation]:
        return {
            model: result.scores.explanation
            for (own, model), result in self.results.items()
            if own == dataset and isinstance(result.scores.explanation, Explanation)
        }

    def _comparable(self) -> Iterator[tuple[str, str, dict[str, Explanation]]]:
        """Yield each dataset and figure, with the models that have it."""
        for dataset, key in product(self.datasets, self._keys()):
            models = self._explanations(dataset).items()
            scored = {model: one for model, one in models if key in one.estimates}
            yield (
                dataset,
                key,
                {k: v for k, v in scored.items() if not math.isnan(v.estimates[key].value)},
            )

    def intervals(self) -> Rows:
        """Tabulate the confidence interval of each score and latency."""
        rows = [
            [dataset, key, model, *explanation.intervals()[key].values()]
            for dataset, key, models in self._comparable()
            for model, explanation in models.items()
        ]
        rows += (
            [dataset, "latency, ms", model, *(1e3 * result.costs[key] for key in _LATENCY)]
            for (dataset, model), result in self.results.items()
        )
        return self._table(["figure", "model", "value", "low", "high"], rows)

    def differences(self) -> Rows:
        """Tabulate each pair of models' difference, its confidence interval and the verdict."""
        rows = []
        for dataset, key, models in self._comparable():
            for first, second in combinations(models, 2):
                gap = models[first].estimates[key] - models[second].estimates[key]
                said = verdict(first, second, gap, models[first].caveat())
                rows.append([dataset, key, first, second, gap.value, *gap.interval(), said])
        header = ["figure", "model", "minus", "difference", "low", "high", "verdict"]
        return self._table(header, rows)

    def label_notes(self) -> Rows:
        """Tabulate what limits each dataset's scores, such as much void."""
        notes = ((own, x) for (own, _), one in self.results.items() for x in one.scores.label_notes)
        return self._table(["note"], [*map(list, dict.fromkeys(notes))])

    def tables(self) -> dict[str, Rows]:
        """Return the tables that have any row, by their headings."""
        slowed = {model: SLOWER for (_, model), result in self.results.items() if result.is_slowed}
        tables = {
            "Scores and costs": self.figures(),
            "Latencies that are too high": [["model", "cause"], *map(list, slowed.items())],
            "What the labels can tell": self.label_notes(),
            "95% confidence intervals": self.intervals(),
            "Differences, with paired 95% confidence intervals": self.differences(),
        }
        return {heading: rows for heading, rows in tables.items() if len(rows) > 1}

    def explanations(self) -> dict[str, dict[str, Any]]:
        """Return the explanations' documents, by dataset and then by model."""
        return {
            dataset: {model: one.document() for model, one in self._explanations(dataset).items()}
            for dataset in self.datasets
        }

    def text(self) -> str:
        """Write all the tables as Markdown."""
        (_, first), *others = self.tables().items()
        titled = (f"{heading}:\n\n{markdown_table(rows)}" for heading, rows in others)
        return "\n\n".join([markdown_table(first), *titled])

    def write(self, folder: Path) -> None:
        """Write the tables in a folder, as CSV files and as `comparison.md`."""
        write_csv(folder / "comparison.csv", self.figures())
        write_csv(folder / "margins.csv", self.intervals())
        write_csv(folder / "differences.csv", self.differences())
        write_text(folder / "comparison.md", self.text() + "\n")

    def plot(self, out: Path) -> None:
        """Plot PQ and mIoU against latency; with an instance model, PQ_th and AP too."""
        keys = ["PQ", "mIoU", "PQ_th", "AP"] if "PQ_th" in self._keys() else ["PQ", "mIoU"]
        values, intervals = {}, {}
        for dataset, key in product(self.datasets, keys):
            title = key if len(self.datasets) == 1 else f"{key} on {dataset}"
            values[title], intervals[title] = zip(*self._points(dataset, key))
        latencies = [1e3 * result.costs["seconds"] for result in self.results.values()]
        plot_tradeoff([model for _, model in self.results], latencies, values, out, intervals)

    def _points(self, dataset: str, key: str) -> Iterator[tuple[float, tuple[float, float]]]:
        """Yield each result's figure and its interval, or NaN where it has none on this dataset."""
        explanations = self._explanations(dataset)
        for (own, model), result in self.results.items():
            is_explained = own == dataset and model in explanations
            estimate = is_explained and explanations[model].estimates.get(key)
            value = result.scores.summary.get(key, math.nan) if own == dataset else math.nan
            yield value, estimate.interval() if estimate else (math.nan, math.nan)

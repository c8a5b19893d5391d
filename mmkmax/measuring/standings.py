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
    low, high = difference.interval()
    if low > 0 or high < 0:
        return f"{first if low > 0 else second} is better{caveat}"
    return "this test set cannot tell them apart"


@dataclass
class Standings:
    """Each table has a header. The dataset is a column only where there are several."""

    datasets: list[str]
    results: dict[tuple[str, str], Measurement] = field(default_factory=dict)  # by dataset, model

    def add(self, dataset: str, model: str, result: Measurement) -> None:
        name, copies = model, count(2)
        while (dataset, name) in self.results:
            name = f"{model} ({next(copies)})"
        self.results[dataset, name] = result

    def _table(self, header: list[str], rows: Rows) -> Rows:
        return [row[len(self.datasets) == 1 :] for row in (["dataset", *header], *rows)]

    def _keys(self) -> list[str]:
        """The PQ of things is what an instance model shares with the others."""
        scores = [result.scores for result in self.results.values()]
        things = ["PQ_th"] * any(one.things_only for one in scores)
        boundary = ["boundary_PQ"] * any("boundary_PQ" in one.summary for one in scores)
        return ["PQ", *things, "mIoU", "AP", *boundary]

    def figures(self) -> Rows:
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
        """Each dataset and figure, with the models that have it."""
        for dataset, key in product(self.datasets, self._keys()):
            models = self._explanations(dataset).items()
            scored = {model: one for model, one in models if key in one.estimates}
            yield (
                dataset,
                key,
                {k: v for k, v in scored.items() if not math.isnan(v.estimates[key].value)},
            )

    def intervals(self) -> Rows:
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
        rows = []
        for dataset, key, models in self._comparable():
            for first, second in combinations(models, 2):
                gap = models[first].estimates[key] - models[second].estimates[key]
                said = verdict(first, second, gap, models[first].caveat())
                rows.append([dataset, key, first, second, gap.value, *gap.interval(), said])
        header = ["figure", "model", "minus", "difference", "low", "high", "verdict"]
        return self._table(header, rows)

    def tables(self) -> dict[str, Rows]:
        """Those that have any row, by their headings."""
        slowed = {model: SLOWER for (_, model), result in self.results.items() if result.is_slowed}
        tables = {
            "Scores and costs": self.figures(),
            "Latencies that are too high": [["model", "cause"], *map(list, slowed.items())],
            "95% confidence intervals": self.intervals(),
            "Differences, with paired 95% confidence intervals": self.differences(),
        }
        return {heading: rows for heading, rows in tables.items() if len(rows) > 1}

    def explanations(self) -> dict[str, dict[str, Any]]:
        """By dataset, then by model."""
        return {
            dataset: {model: one.document() for model, one in self._explanations(dataset).items()}
            for dataset in self.datasets
        }

    def text(self) -> str:
        (_, first), *others = self.tables().items()
        titled = (f"{heading}:\n\n{markdown_table(rows)}" for heading, rows in others)
        return "\n\n".join([markdown_table(first), *titled])

    def write(self, folder: Path) -> None:
        write_csv(folder / "comparison.csv", self.figures())
        write_csv(folder / "margins.csv", self.intervals())
        write_csv(folder / "differences.csv", self.differences())
        write_text(folder / "comparison.md", self.text() + "\n")

    def plot(self, out: Path) -> None:
        """A panel for each dataset's PQ and mIoU; with an instance model, for PQ_th and AP too."""
        keys = ["PQ", "mIoU", *["PQ_th", "AP"] * ("PQ_th" in self._keys())]
        values, intervals = {}, {}
        for dataset, key in product(self.datasets, keys):
            title = key if len(self.datasets) == 1 else f"{key} on {dataset}"
            values[title], intervals[title] = zip(*self._points(dataset, key))
        latencies = [1e3 * result.costs["seconds"] for result in self.results.values()]
        plot_tradeoff([model for _, model in self.results], latencies, values, out, intervals)

    def _points(self, dataset: str, key: str) -> Iterator[tuple[float, tuple[float, float]]]:
        """Each result's figure and its interval, or NaN where it has none on this dataset."""
        explanations = self._explanations(dataset)
        for (own, model), result in self.results.items():
            is_explained = own == dataset and model in explanations
            estimate = is_explained and explanations[model].estimates.get(key)
            value = result.scores.summary.get(key, math.nan) if own == dataset else math.nan
            yield value, estimate.interval() if estimate else (math.nan, math.nan)

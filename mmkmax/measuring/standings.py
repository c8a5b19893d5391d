"""The tables that compare several models on several datasets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, count
from pathlib import Path
from typing import Any

from mmkmax.evaluation.margins import FEW_IMAGES, Estimate
from mmkmax.files.tables import markdown_table
from mmkmax.files.writing import write_csv, write_text
from mmkmax.measuring.comparison import Measurement
from mmkmax.visualization.plots import plot_tradeoff

_COMPARED = ("PQ", "mIoU", "boundary_PQ")
_COSTS = {  # heading: the result's key, and its unit
    "parameters, M": ("parameters", 1e6),
    "multiply-adds, G": ("multiply_adds", 1e9),
    "latency, ms": ("seconds", 1e-3),
    "peak memory, MB": ("peak_bytes", 1e6),
}

Rows = list[list[Any]]


def verdict(first: str, second: str, difference: Estimate) -> str:
    low, high = difference.interval()
    if not (low > 0 or high < 0):
        return "this test set cannot tell them apart"
    caution = f", though on only {difference.images} images" * (difference.images < FEW_IMAGES)
    return f"{first if low > 0 else second} is better{caution}"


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

    def _table(self, header: list[str], rows: Iterator[list[Any]]) -> Rows:
        return [row[len(self.datasets) == 1 :] for row in (["dataset", *header], *rows)]

    def figures(self) -> Rows:
        found = {names: result.figures() for names, result in self.results.items()}
        boundary = ["boundary_PQ"] * any("boundary_PQ" in one for one in found.values())
        columns = {key: (key, 1.0) for key in ("PQ", "mIoU", "AP", *boundary)} | _COSTS
        rows = (
            [
                *names,
                *(one.get(key, math.nan) / unit for key, unit in columns.values()),
                one["missing_classes"],
            ]
            for names, one in found.items()
        )
        return self._table(["model", *columns, "classes missing"], rows)

    def _estimates(self) -> Iterator[tuple[str, str, dict[str, Estimate]]]:
        """Each dataset and figure, with the models that have it."""
        for dataset in self.datasets:
            for key in _COMPARED:
                yield (
                    dataset,
                    key,
                    {
                        model: explanation.estimates[key]
                        for (own, model), result in self.results.items()
                        if own == dataset
                        and (explanation := result.scores.explanation)
                        and key in explanation.estimates
                    },
                )

    def margins(self) -> Rows:
        rows = (
            [dataset, key, model, estimate.value, *estimate.interval()]
            for dataset, key, models in self._estimates()
            for model, estimate in models.items()
        )
        return self._table(["figure", "model", "value", "low", "high"], rows)

    def differences(self) -> Rows:
        def rows() -> Iterator[list[Any]]:
            for dataset, key, models in self._estimates():
                for first, second in combinations(models, 2):
                    gap = models[first] - models[second]
                    said = verdict(first, second, gap)
                    yield [dataset, key, first, second, gap.value, *gap.interval(), said]

        header = ["figure", "model", "minus", "difference", "low", "high", "verdict"]
        return self._table(header, rows())

    def tables(self) -> dict[str, Rows]:
        """Those that have any row, by their headings."""
        tables = {
            "Scores and costs": self.figures(),
            "95% intervals": self.margins(),
            "Differences, with paired 95% intervals": self.differences(),
        }
        return {heading: rows for heading, rows in tables.items() if len(rows) > 1}

    def explanations(self) -> dict[str, dict[str, Any]]:
        """By dataset, then by model."""
        documents: dict[str, dict[str, Any]] = {dataset: {} for dataset in self.datasets}
        for (dataset, model), result in self.results.items():
            if result.scores.explanation:
                documents[dataset][model] = result.scores.explanation.document()
        return documents

    def text(self) -> str:
        (_, first), *others = self.tables().items()
        titled = (f"{heading}:\n\n{markdown_table(rows)}" for heading, rows in others)
        return "\n\n".join([markdown_table(first), *titled])

    def write(self, folder: Path) -> None:
        write_csv(folder / "comparison.csv", self.figures())
        write_csv(folder / "margins.csv", self.margins())
        write_csv(folder / "differences.csv", self.differences())
        write_text(folder / "comparison.md", self.text() + "\n")

    def plot(self, out: Path) -> None:
        """A panel for each dataset's PQ and mIoU."""
        panels = {
            key if len(self.datasets) == 1 else f"{key} on {dataset}": [
                result.scores.summary.get(key, math.nan) if own == dataset else math.nan
                for (own, _), result in self.results.items()
            ]
            for dataset in self.datasets
            for key in ("PQ", "mIoU")
        }
        latencies = [1e3 * result.costs["seconds"] for result in self.results.values()]
        plot_tradeoff([model for _, model in self.results], latencies, panels, out)

"""The reasons behind a set's scores, and their confidence intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mmkmax.evaluation.explain.breakdown import Breakdown, Figures
from mmkmax.evaluation.explain.confidence_intervals import Estimate, resampled_sums
from mmkmax.evaluation.explain.statistics import ImageStatistics
from mmkmax.evaluation.metrics.panoptic_quality import panoptic_quality
from mmkmax.evaluation.metrics.scores import Scores, percent, thing_and_stuff
from mmkmax.files.tables import markdown_table, rows_of
from mmkmax.structures import ClassList

WORST_IMAGES = 12
_FEW_IMAGES = 5  # classes in fewer make an interval hold the truth less often than it says
VOID = "(void)"

# Each figure's field of an image's statistics, and its classes' values from their sums.
_FIGURES: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray]]] = dict(
    PQ=("panoptic", panoptic_quality),
    mIoU=("semantic", lambda sums: percent(*sums)),
    boundary_PQ=("boundary", panoptic_quality),
)


@dataclass
class Explanation:
    """A set's confidence intervals, kinds of error, confusions and worst images."""

    classes: ClassList
    images: int
    rare_classes: int
    estimates: dict[str, Estimate]  # by their keys in the summary
    breakdown: Breakdown | None  # None without PQ
    confusion: np.ndarray  # (C, C + 1) pixels by true and predicted label, with void last
    worst: list[ImageStatistics]

    @classmethod
    def of(cls, scores: Scores, images: Sequence[ImageStatistics]) -> Self:
        """Explain the scores from the statistics of each of their images."""
        classes = scores.classes
        outcomes = [image.outcomes for image in images if image.outcomes is not None]
        breakdown = Breakdown(classes, np.concatenate(outcomes)) if outcomes else None
        confusion = np.zeros((len(classes), len(classes) + 1), np.int64)
        occurrences = np.zeros(len(classes), int)
        for rows, columns, pixels in (one.confusion for one in images if one.confusion is not None):
            confusion[rows, columns] += pixels
            occurrences[rows] += 1  # once, however many cells the row has
        rare = int(((occurrences > 0) & (occurrences < _FEW_IMAGES)).sum())
        kept = (image for image in images if image.example)
        worst = sorted(kept, key=lambda image: image.rank)[:WORST_IMAGES]
        estimates = _estimates(scores, images)
        return cls(classes, len(images), rare, estimates, breakdown, confusion, worst)

    def caveat(self) -> str:
        """Return any words on rare classes that should follow a claim based on the intervals."""
        rare = f"; rough, since {self.rare_classes} class(es) are in under {_FEW_IMAGES} images"
        return rare if self.rare_classes else ""

    def intervals_heading(self) -> str:
        """Say what the confidence intervals rest on."""
        return f"95% confidence intervals over {self.images:,} image(s){self.caveat()}"

    def intervals(self) -> Figures:
        """Return each figure's value and the ends of its confidence interval."""
        return {
            key: dict(zip(("value", "low", "high"), (one.value, *one.interval())))
            for key, one in self.estimates.items()
        }

    def confusion_shares(self) -> np.ndarray:
        """Return the confusion matrix in percent of each true class's pixels."""
        return 100 * self.confusion / np.maximum(self.confusion.sum(1, keepdims=True), 1)

    def confusions(self, count: int = 10) -> list[list[Any]]:
        """Tabulate the mistakes that take the largest shares of their true classes."""
        shares = self.confusion_shares()
        np.fill_diagonal(shares, 0)
        largest = np.argsort(-shares, axis=None, kind="stable")[: min(count, (shares > 0).sum())]
        names = (*self.classes.names, VOID)
        rows = [
            [names[row], names[column], float(shares[row, column])]
            for row, column in zip(*np.unravel_index(largest, shares.shape))
        ]
        return [["class", "taken for", "% of its pixels"], *rows]

    def document(self) -> dict[str, Any]:
        """Return the content of `metrics_explained.json`."""
        document: dict[str, Any] = dict(
            images=self.images, rare_classes=self.rare_classes, margins=self.intervals()
        )
        if self.breakdown:
            document["errors"] = self.breakdown.by_kind()
            document["errors_by_class"] = self.breakdown.by_class()
            document["sizes"] = self.breakdown.by_size()
        document["confusion"] = {
            name: {other: n for other, n in zip((*self.classes.names, VOID), row) if n}
            for name, row in zip(self.classes.names, self.confusion.tolist())
        }
        document["worst_images"] = [[image.name, image.quality] for image in self.worst]
        return document

    def text(self) -> str:
        """Write the explanation as Markdown tables."""
        tables = {self.intervals_heading(): rows_of(self.intervals(), "figure")}
        if self.breakdown:
            lost = self.breakdown.by_class().get("points lost", {})
            tables["Where PQ's points went"] = rows_of(self.breakdown.by_kind(), "error")
            tables["Points lost by each class"] = rows_of(lost, "class")
            tables["PQ by size of segment"] = rows_of(self.breakdown.by_size(), "size")
        tables["The largest confusions"] = self.confusions()
        return "\n\n".join(
            f"{title}:\n\n{markdown_table(rows)}" for title, rows in tables.items() if len(rows) > 1
        )


def _estimates(scores: Scores, images: Sequence[ImageStatistics]) -> dict[str, Estimate]:
    groups = {"": np.full(len(scores.classes), not scores.lacks_stuff)}
    groups |= thing_and_stuff(scores.classes)
    estimates = {}
    for figure, (field, per_class) in _FIGURES.items():
        if figure not in scores.summary:
            continue
        values = per_class(resampled_sums(np.stack([getattr(image, field) for image in images])))
        for suffix, group in groups.items():
            if (key := figure + suffix) in scores.summary:
                # As in the figure itself, a class with nothing to score is left out of the mean.
                means = np.ma.masked_invalid(values[:, group]).mean(1).filled(np.nan)
                estimates[key] = Estimate(scores.summary[key], means, len(images))
    return estimates

"""How well a segment's score tells that it is right."""

import math
from typing import Any

import numpy as np
from scipy.stats import rankdata

from mmkmax.evaluation.metrics.panoptic_quality import Matching
from mmkmax.files.tables import markdown_table

_EDGES = 0.0, 0.5, 0.7, 0.8, 0.9, 0.98, 1.0


class Reliability:
    """Collects segments' scores, and whether each was right: matched, as in PQ.

    Segments that PQ forgives are left out.
    """

    def __init__(self) -> None:
        self.scores: list[float] = []
        self.is_right: list[bool] = []

    def add(self, matching: Matching, scores: np.ndarray) -> None:
        """Add one image's predicted segments, with their scores."""
        matched = matching.matches.sum(0) > 0
        self.scores += scores[matched | matching.false].tolist()
        self.is_right += matched[matched | matching.false].tolist()

    def ranking(self) -> float:
        """Compute how often a right segment outscores a wrong one: the ROC's area, in percent."""
        right, wrong = sum(self.is_right), self.is_right.count(False)
        if not right or not wrong:
            return math.nan
        above = rankdata(self.scores)[self.is_right].sum() - right * (right + 1) / 2
        return float(100 * above / (right * wrong))

    def rows(self) -> list[list[Any]]:
        """Tabulate how many segments are right, by range of score."""
        bins = np.digitize(self.scores, _EDGES[1:-1])
        rows: list[list[Any]] = [["score", "segments", "mean score, %", "right, %"]]
        for index in np.unique(bins).tolist():
            means = (
                100 * float(np.mean(one, where=bins == index))
                for one in (self.scores, self.is_right)
            )
            rows.append(
                [f"{_EDGES[index]} to {_EDGES[index + 1]}", int((bins == index).sum()), *means]
            )
        return rows

    def text(self) -> str:
        """Give that table, and a sentence on the ranking."""
        verdict = "The scores cannot be judged without both right and wrong segments"
        if not math.isnan(ranking := self.ranking()):
            verdict = f"A right segment outscores a wrong one in {ranking:.0f}% of pairs"
        return f"{markdown_table(self.rows())}\n{verdict}"

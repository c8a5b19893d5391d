"""Confidence intervals that cover the luck of a training run, as well as the test set's images."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mmkmax.evaluation.explain.confidence_intervals import Estimate, student_t


class _Luck(NamedTuple):
    variance: float  # that the runs give a mean
    freedom: float  # its degrees of freedom

    def half_width(self) -> float:
        return student_t(self.freedom) * math.sqrt(self.variance) if self.variance else 0.0


@dataclass(frozen=True)
class MeanOverRuns:
    """A model's figure as the mean of its runs, all of which were scored on the same images."""

    over_images: Estimate  # of the mean, as if no other run could be
    values: tuple[float, ...]

    @classmethod
    def of(cls, runs: Sequence[Estimate]) -> Self:
        values, resampled = [one.value for one in runs], [one.resampled for one in runs]
        mean = Estimate(float(np.mean(values)), np.mean(resampled, 0), runs[0].images)
        return cls(mean, tuple(values))

    @property
    def value(self) -> float:
        return self.over_images.value

    def _luck(self, other_runs: float = math.inf) -> _Luck:
        """Estimate the variance that the runs give their mean, or its gap to another such mean."""
        count = len(self.values)
        variance = float(np.var(self.values, ddof=1)) if count > 1 else 0.0
        return _Luck(variance * (1 / count + 1 / other_runs), count - 1)

    def interval(self) -> tuple[float, float]:
        """Return the ends of the 95% interval. With one run, it covers only the images."""
        return self.over_images.interval(self._luck().half_width())

    def minus(self, other: Self) -> tuple[float, float, float]:
        """Give the difference and the ends of its 95% interval, paired over images but not runs.

        Equal numbers of runs take Welch's t. That is too bold for unequal ones, whose half-widths
        are then added in quadrature, after Banerjee (1961). A lone run is taken to vary as the
        other model's runs do.
        """
        few, many = sorted((self, other), key=lambda one: len(one.values))
        first, second = few._luck(), many._luck()
        if len(few.values) == 1:
            half_width = many._luck(other_runs=1).half_width()
        elif first.freedom == second.freedom and (total := first.variance + second.variance):
            freedom = first.freedom * total**2 / (first.variance**2 + second.variance**2)
            half_width = _Luck(total, freedom).half_width()
        else:
            half_width = math.hypot(first.half_width(), second.half_width())
        gap = self.over_images - other.over_images
        return gap.value, *gap.interval(half_width)

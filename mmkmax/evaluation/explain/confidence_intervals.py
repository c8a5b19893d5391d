"""Confidence intervals, by a bootstrap over the test set's images."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

_LEVEL = 0.95
_RESAMPLES, _AT_ONCE = 2000, 100


def multiplicities(count: int, seed: int = 0) -> Iterator[np.ndarray]:
    """Yield how often each resample draws each image, (N, R), a few resamples at a time."""
    rng = np.random.default_rng(seed)
    for _ in range(_RESAMPLES // _AT_ONCE):
        draws = rng.integers(count, size=(_AT_ONCE, count))
        yield np.stack([np.bincount(one, minlength=count) for one in draws], 1)


def resampled_sums(statistics: np.ndarray, seed: int = 0) -> np.ndarray:
    """Sum N images' (N, K, C) statistics over each resample, to (K, R, C).

    Any N images are resampled alike, which pairs them.
    """
    count, fields, classes = statistics.shape
    # An image has few of the classes. Nor does a sparse sum depend on the number of threads.
    columns = sparse.csr_array(statistics.reshape(count, -1)).T
    sums = np.concatenate([columns @ weights for weights in multiplicities(count, seed)], 1)
    return sums.reshape(fields, classes, -1).swapaxes(1, 2)


def student_t(freedom: float) -> float:
    """Give the number of standard errors that a 95% interval reaches to each side."""
    return float(special.stdtrit(freedom, (1 + _LEVEL) / 2))


def median_interval(values: Sequence[float]) -> tuple[float, float]:
    """Find the median's 95% confidence interval, whatever the values' distribution.

    Its ends are two of the values. With fewer than six, they are NaN.
    """
    at_most = special.bdtr(np.arange(len(values)), len(values), 0.5)  # so many under the median
    rank, ordered = np.count_nonzero(at_most < (1 - _LEVEL) / 2), sorted(values)
    return (ordered[rank - 1], ordered[-rank]) if rank else (math.nan, math.nan)


@dataclass(frozen=True)
class Estimate:
    """A figure together with its bootstrap, which gives its confidence interval."""

    value: float
    resampled: np.ndarray  # (R,) its values on the resampled test sets
    images: int
    least: float = 0.0  # that it can be

    def __sub__(self, other: "Estimate") -> "Estimate":
        """Take the paired difference. Both must come from the same images, in the same order."""
        difference = self.value - other.value, self.resampled - other.resampled
        return Estimate(*difference, self.images, least=-100.0)

    def interval(self, other_half_width: float = 0.0) -> tuple[float, float]:
        """Return the ends of the 95% confidence interval.

        It is Student's t times the bootstrap's standard error, widened on one side by its bias.

        A mean over classes is biased where some have only a few segments. The half-width
        of any independent source of error is added in quadrature.
        """
        scored = self.resampled[~np.isnan(self.resampled)]
        if self.images < 2 or not len(scored):
            return math.nan, math.nan
        error = scored.std() * math.sqrt(self.images / (self.images - 1))
        half_width = math.hypot(student_t(self.images - 1) * error, other_half_width)
        low, high = sorted([self.value, 2 * self.value - float(scored.mean())])
        return max(low - half_width, self.least), min(high + half_width, 100.0)

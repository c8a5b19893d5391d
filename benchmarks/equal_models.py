"""How often `compare` tells apart two models that are equally good, in simulated comparisons.

An image's score is its hardness, which both models share, plus how it suits each model, the luck of
the run, and noise. The figure is the images' mean score.
"""

import argparse
from collections.abc import Sequence

import numpy as np

from mmkmax.evaluation.explain.confidence_intervals import Estimate, multiplicities
from mmkmax.evaluation.explain.runs import MeanOverRuns
from mmkmax.files.tables import markdown_table

# The standard deviations of the two models' runs, in points. The images give a difference about 1.
LUCKS = (0, 0), (1, 1), (5, 5), (5, 0), (0, 5)
RUNS = (2, 2), (3, 3), (5, 5), (2, 5), (1, 3)
_IMAGES = 50


def told_apart(runs: Sequence[int], luck: Sequence[float], trials: int, gap: float = 0) -> float:
    """Give the percentage of comparisons that call one model better, if `gap` parts them."""
    rng, weights = np.random.default_rng(0), np.concatenate([*multiplicities(_IMAGES)][:4], 1)
    clear = 0
    for _ in range(trials):
        hardness, means = rng.normal(50, 15, _IMAGES), []
        for count, spread, offset in zip(runs, luck, (gap, 0)):
            own = hardness + offset + rng.normal(0, 4, _IMAGES)
            scores = own + rng.normal(0, spread, (count, 1)) + rng.normal(0, 4, (count, _IMAGES))
            estimates = [Estimate(x.mean(), x @ weights / _IMAGES, _IMAGES) for x in scores]
            means.append(MeanOverRuns.of(estimates))
        _, low, high = means[0].minus(means[1])
        clear += low > 0 or high < 0
    return 100 * clear / trials


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=4000)
    trials = parser.parse_args().trials
    header = ["runs", *(f"luck {a} and {b}" for a, b in LUCKS), "luck 1 and 1, 5 points apart"]
    rows = [
        [
            " and ".join(map(str, runs)),
            *(told_apart(runs, luck, trials) for luck in LUCKS),
            told_apart(runs, (1, 1), trials, gap=5),
        ]
        for runs in RUNS
    ]
    print(markdown_table([header, *rows]))


if __name__ == "__main__":
    main()

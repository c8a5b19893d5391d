"""How often the 95% intervals hold the true figure, on test sets drawn from a known population."""

import argparse
from collections.abc import Sequence

import numpy as np

from mmkmax.evaluation.explain.explanation import Explanation
from mmkmax.evaluation.explain.statistics import ImageStatistics
from mmkmax.evaluation.scorer import Scorer
from mmkmax.files.tables import markdown_table
from mmkmax.structures import ClassList, Segments

FIGURES = ("PQ", "mIoU")


def _strip(ends: np.ndarray, labels: np.ndarray) -> Segments:
    ids = 1 + np.searchsorted(np.sort(ends), np.arange(400))
    return Segments(ids[None].astype(np.int16), labels, np.zeros(len(labels), bool))


def population(scorer: Scorer, size: int) -> list[list[ImageStatistics]]:
    """Two models' statistics on images of one row. Images differ in how hard they are, for both.

    The k-th class is k times rarer than the first.
    """
    rng, classes = np.random.default_rng(0), len(scorer.classes)
    shares = 1 / np.arange(1, classes + 1)
    models: list[list[ImageStatistics]] = [[], []]
    for _ in range(size):
        count, hardness = 2 + rng.poisson(9), rng.beta(2, 4)
        labels = rng.choice(classes, count, p=shares / shares.sum())
        ends = rng.uniform(0, 400, count - 1)
        truth = _strip(ends, labels)
        for images, error in zip(models, (hardness, 1.2 * hardness)):
            guesses = np.where(rng.random(count) < error / 2, rng.permutation(labels), labels)
            found = _strip(ends + rng.normal(0, 15 * error, count - 1), guesses)
            maps = truth.semantic(classes), found.semantic(classes)
            images.append(scorer.measure({}, (truth, found), maps))
    return models


def coverage(
    classes: int, sizes: Sequence[int], trials: int, pool: int = 20_000
) -> list[list[float]]:
    """For each size of test set, in percent: of each figure, then of its paired difference."""
    entries = [dict(name=str(label), isthing=True) for label in range(classes)]
    class_list = ClassList.from_entries(entries, "the simulation")
    plain, explaining = Scorer(class_list), Scorer(class_list, explain=True)
    models, rng = population(plain, pool), np.random.default_rng(1)
    first, second = (plain.scores(images).summary for images in models)
    truths = [*(first[key] for key in FIGURES), *(first[key] - second[key] for key in FIGURES)]
    table = []
    for size in sizes:
        held = []
        for drawn in rng.integers(pool, size=(trials, size)):
            explained = [explaining.scores([one[i] for i in drawn]).explanation for one in models]
            a, b = (one.estimates for one in explained if isinstance(one, Explanation))
            estimates = *(a[key] for key in FIGURES), *(a[key] - b[key] for key in FIGURES)
            intervals = (estimate.interval() for estimate in estimates)
            held.append([low <= truth <= high for truth, (low, high) in zip(truths, intervals)])
        table.append((100 * np.mean(held, 0)).tolist())
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--classes", type=int, nargs="+", default=[3, 133])
    parser.add_argument("--images", type=int, nargs="+", default=[5, 20, 100, 500])
    parser.add_argument("--trials", type=int, default=400)
    args = parser.parse_args()
    header = ["classes", "images", *FIGURES, *(f"difference in {key}" for key in FIGURES)]
    rows = [
        [classes, size, *row]
        for classes in args.classes
        for size, row in zip(args.images, coverage(classes, args.images, args.trials))
    ]
    print(markdown_table([header, *rows]))


if __name__ == "__main__":
    main()

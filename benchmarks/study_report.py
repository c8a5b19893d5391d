"""The tables of `attention_study.py`."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from mmkmax.evaluation.explain.margins import Estimate, resampled_sums
from mmkmax.evaluation.metrics.panoptic_quality import panoptic_quality
from mmkmax.files.tables import markdown_table


def estimate(statistics: np.ndarray, stream: int) -> Estimate:
    """The mean PQ over seeds, from (seeds, images, 4, C).

    Every model has the same resamples of the images, and a `stream` of its own for the seeds.
    """
    values = np.nanmean([panoptic_quality(one.sum(0)) for one in statistics], 1)
    resampled = np.nanmean([panoptic_quality(resampled_sums(one)) for one in statistics], 2)
    drawn = np.random.default_rng(stream).integers(len(values), size=resampled.shape)
    means = np.take_along_axis(resampled, drawn, 0).mean(0)
    return Estimate(float(values.mean()), means, statistics.shape[1])


def report(trials: Mapping[Any, dict[str, Any]], finals: Mapping[Any, dict[str, Any]]) -> str:
    rates, classes = sorted({run.rate for run in trials}), next(iter(finals.values()))["classes"]
    searched: list[list[Any]] = [["held-out PQ", *(f"{rate:g}" for rate in rates)]]
    scores: list[list[Any]] = [["model", "M", "steps", "rate", "threshold", "PQ", "by seed"]]
    by_class: list[list[Any]] = [["PQ", *(one["name"] for one in classes)]]
    estimates = {}
    for stream, (model, run) in enumerate({run.model: run for run in finals}.items()):
        held_out = {one.rate: max(trials[one]["PQ"]) for one in trials if one.model == model}
        searched.append([model, *(held_out.get(rate, np.nan) for rate in rates)])
        seeds = [result for one, result in finals.items() if one.model == model]
        statistics = np.array([one["statistics"][0] for one in seeds])
        estimates[model] = estimate(statistics, stream)
        settings = seeds[0]["parameters"] / 1e6, run.steps, f"{run.rate:g}", str(*run.thresholds)
        by_seed = ", ".join(f"{one['PQ'][0]:.1f}" for one in seeds)
        scores.append([model, *settings, estimates[model].value, by_seed])
        by_class.append([model, *np.mean([panoptic_quality(one.sum(0)) for one in statistics], 0)])

    differences: list[list[Any]] = [["model", "minus", "difference", "low", "high"]]
    for first, second in combinations(estimates, 2):
        gap = estimates[first] - estimates[second]
        differences.append([first, second, gap.value, *gap.interval()])
    return "\n\n".join(map(markdown_table, (scores, differences, by_class, searched))) + "\n"

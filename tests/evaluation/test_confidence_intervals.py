import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.confidence_intervals import coverage
from mmkmax.evaluation.explain.confidence_intervals import Estimate, median_interval, resampled_sums
from mmkmax.measuring.standings import verdict
from tests.evaluation.support import explained, random_pair


def mean_of(values, seed=0):
    resampled = resampled_sums(np.reshape(values, (-1, 1, 1)), seed)[0, :, 0] / len(values)
    return Estimate(np.mean(values), resampled, len(values))


def test_the_interval_of_a_mean_is_students_and_is_seeded():
    values = np.random.default_rng(0).normal(50, 10, 12)
    expected = stats.t.interval(0.95, 11, values.mean(), stats.sem(values))
    assert mean_of(values).interval() == pytest.approx(expected, abs=0.25)
    assert mean_of(values).interval() == mean_of(values).interval() != mean_of(values, 1).interval()


def test_the_interval_of_a_median_has_the_textbook_ranks():
    assert median_interval(range(100, 0, -1)) == (40, 61) and median_interval(range(6)) == (0, 5)
    assert np.isnan(median_interval(range(5))).all()


def test_the_intervals_hold_the_truth_as_often_as_they_say():
    (shares,) = coverage(3, [30], trials=100, pool=1500)
    assert min(shares) >= 88 and np.mean(shares) < 99  # a share's standard error is 2.2


def test_pairing_tells_apart_models_whose_own_intervals_overlap():
    rng = np.random.default_rng(0)
    hardness, noise = rng.normal(50, 15, 40), rng.normal(0, 1, 40)
    base, better, alike = (mean_of(hardness + one) for one in (0, 2 + noise, noise - noise.mean()))
    assert better.interval()[0] < base.value
    assert (better - base).interval()[0] > 0 > (base - better).interval()[1]
    for gap in (alike - base, base - base, mean_of([90.0]) - mean_of([10.0])):
        assert "this test set cannot tell them apart" in verdict("A", "B", *gap.interval(), (1, 1))


def test_one_image_has_no_interval_and_rare_classes_are_pointed_out():
    one, many = (explained([*map(random_pair, range(n))]).explanation for n in (1, 30))
    assert math.isnan(one.intervals()["PQ"]["low"]) and "under 5 images" in one.text()
    assert list(many.intervals()) == ["PQ", "PQ_th", "PQ_st", "mIoU"] and not many.caveat()
    summary = explained([*map(random_pair, range(30))]).summary
    for key, interval in many.intervals().items():
        assert interval["low"] < interval["value"] == summary[key] < interval["high"]

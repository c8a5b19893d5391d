from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmkmax.evaluation.explain.error_kinds import Kind
from mmkmax.evaluation.explain.examples import RIGHT
from mmkmax.evaluation.metrics.panoptic_quality import panoptic_statistics
from tests.evaluation.support import CLASSES, explained, random_pair, strip

# Truth and prediction (see `strip`); the kind; its misses and false segments; PQ before.
CASES = [
    ("aaaa", "xxxx", Kind.WRONG_CLASS, 1, 1, 0),
    ("aaaabbbb", "aaaaaaaa", Kind.MERGED, 2, 1, 0),
    ("aaaaaabb", "aaaaaaaa", Kind.MERGED, 1, 0, 50),
    ("aaaaaaaa", "aaaabbbb", Kind.SPLIT, 1, 2, 0),
    ("aaaaaaaa", "aaaaaabb", Kind.SPLIT, 0, 1, 50),
    ("aaaaaaaa", "aaa.....", Kind.POOR_OUTLINE, 1, 1, 0),
    ("aaaaaaaa", "aaaaaa..", Kind.POOR_OUTLINE, 0, 0, 75),
    ("aaaabbbb", "aaaa....", Kind.MISSED, 1, 0, 200 / 3),
    ("aaaa####", "aaaabbbb", Kind.INVENTED, 0, 1, 200 / 3),
]


@pytest.mark.parametrize(("truth", "guess", "kind", "misses", "false", "quality"), CASES)
def test_each_kind_alone(truth, guess, kind, misses, false, quality):
    scores = explained([(strip(truth), strip(guess))])
    assert scores.summary["PQ"] == pytest.approx(quality)
    for other, figures in zip(Kind, scores.explanation.breakdown.by_kind().values()):
        expected = (misses, false, 100 - quality, 100) if other == kind else (0, 0, 0, quality)
        keys = "misses", "false segments", "points lost", "PQ if mended"
        assert [figures[key] for key in keys] == pytest.approx(expected), other
    assert set(np.unique(scores.explanation.worst[0].example.errors)) - {RIGHT} == {kind}


@pytest.mark.parametrize(
    ("truth", "guess", "mended", "kind"),
    [
        ("aaaaaaaaaa", "xxxxxxxx..", "aaaaaaaa..", Kind.WRONG_CLASS),
        ("aaaaaaaaaa", "aaaabbbb..", "aaaaaaaa..", Kind.SPLIT),
        ("aaaaabbbbb", ".aaaaaaaa.", ".aaaabbbb.", Kind.MERGED),
    ],
)
def test_mending_gives_what_mending_the_prediction_gives(truth, guess, mended, kind):
    breakdown = explained([(strip(truth), strip(guess))]).explanation.breakdown
    expected = explained([(strip(truth), strip(mended))]).summary["PQ"]
    assert breakdown.quality([kind]) == pytest.approx(expected) == 80
    assert breakdown.quality([kind, Kind.POOR_OUTLINE]) == 100


def test_what_pq_forgives_is_no_error():
    scores = explained([(strip("aaaa....####"), strip("aaaabbbbxxxx"))])
    assert scores.summary["PQ"] == 100 and not scores.explanation.worst
    assert len(scores.explanation.breakdown.outcomes) == 1


@given(st.integers(0, 10**6))
def test_every_error_is_accounted_for_and_mending_all_gives_100(seed):
    pairs = [random_pair(seed + index) for index in range(3)]
    scores = explained(pairs)
    breakdown = scores.explanation.breakdown
    expected = sum(panoptic_statistics(*pair, len(CLASSES)) for pair in pairs)
    np.testing.assert_allclose(breakdown.statistics(), expected)
    tables = breakdown.by_class()
    for name in tables["misses"]:
        label = CLASSES.names.index(name)
        found = [sum(tables[key][name].values()) for key in ("false segments", "misses")]
        assert found == expected[2:, label].tolist()
        lost = sum(tables["points lost"][name].values())
        assert lost == pytest.approx(100 - scores.per_class["PQ"][label])
    assert breakdown.quality(Kind) == 100
    for first, second in combinations(Kind, 2):
        qualities = [breakdown.quality(kinds) for kinds in ([], [first], [first, second])]
        assert (np.diff(qualities) > -1e-9).all()


def test_sizes_go_by_the_true_area_or_a_false_segments_own():
    truth = strip("a" * 1023 + "b" * 1024 + "c" * 9216 + "#" * 10)
    guess = strip("." * 1023 + "b" * 768 + "." * 256 + "c" * 9216 + "a" * 10)
    sizes = explained([(truth, guess)]).explanation.breakdown.by_size()
    assert {size: list(figures.values()) for size, figures in sizes.items()} == dict(
        small=[0, 1, 1, 0], medium=[1, 0, 0, 75], large=[1, 0, 0, 100]
    )

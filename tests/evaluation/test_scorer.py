import pickle
from itertools import chain

import pytest

from mmkmax.evaluation.explain.explanation import WORST_IMAGES
from mmkmax.evaluation.scorer import Scorer
from tests.evaluation.support import CLASSES, explained, measured, random_pair, strip


@pytest.mark.parametrize("processes", [2, 3])
def test_any_number_of_processes_gives_the_same_explanation(processes):
    """As MMEngine shares the images out: in turn, with the first again to make the shares even."""
    pairs = [(strip("aa"), strip("xx")), *map(random_pair, range(1, 61))]
    names = [f"{index:02}" for index in range(len(pairs))]
    if processes == 2:  # the padded process has all the worst, so the copy could crowd one out
        pairs[2::2] = [(strip("aa"), strip("aa"))] * 30
    padded = [*range(len(pairs)), *range(-len(pairs) % processes)]
    shares = []
    for rank in range(processes):
        own = padded[rank::processes]
        scorer = Scorer(CLASSES, explain=True)
        images = measured(scorer, [pairs[i] for i in own], [names[i] for i in own])
        assert sum(image.example is not None for image in images) <= WORST_IMAGES + 1
        shares.append(pickle.loads(pickle.dumps(images)))
    scores = scorer.scores([*chain(*zip(*shares))][: len(pairs)])
    alone = explained(pairs, names=names)
    assert scores.summary == alone.summary
    assert repr(scores.explanation.document()) == repr(alone.explanation.document())


def test_the_worst_images_are_those_of_the_lowest_pq():
    pairs = [(strip("a" * 50), strip("a" * n + "." * (50 - n))) for n in range(50, 25, -1)]
    worst = explained(pairs).explanation.worst
    assert [image.quality for image in worst] == pytest.approx(range(52, 52 + 2 * WORST_IMAGES, 2))


def test_the_confusion_counts_pixels_by_true_class():
    explanation = explained([(strip("~~aaaa.."), strip("~~ax..xx"))] * 2).explanation
    cat = {"cat": 2, "dog": 2, "(void)": 4}
    assert explanation.document()["confusion"] == dict(sky=dict(sky=4), cat=cat, dog={})
    assert explanation.confusions()[1:] == [["cat", "(void)", 50], ["cat", "dog", 25]]

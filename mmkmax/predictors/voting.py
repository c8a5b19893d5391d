"""One result from several of the same image, by a vote at each pixel.

Logits cannot be averaged instead: a query stands for another object in each view.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from mmdet.evaluation import INSTANCE_OFFSET
from scipy.cluster.hierarchy import DisjointSet

from mmkmax.predictors.records import Result
from mmkmax.structures.segments import Segments, look_up, runs, same_segments

_LAST_RESORT = 1e-3


def voted(results: Sequence[Result], is_thing: np.ndarray) -> Result:
    """Join several results of one image by a vote.

    A thing stays if half of the views find it, and takes the pixels that most of those give it.

    Its score is the mean over all views, with 0 from those that miss it.
    """
    views = [result.segments(len(is_thing)) for result in results]
    objects, labels = _objects(views, is_thing)
    members, things = np.concatenate([own[1:] for own in objects]), is_thing[labels]

    def total(values: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(members, values, len(labels) + 1)[1:]

    found, areas = total(), total(np.concatenate([result.areas for result in results]))
    is_common = 2 * found >= len(views)
    # Rare stuff still beats nothing at all, so that a semantic result gets no holes.
    weights = np.where(things, is_common / found, np.where(is_common, 1, _LAST_RESORT) / len(views))
    ballots = [look_up(own, view.ids) for own, view in zip(objects, views)]
    winners = _plurality(ballots, np.append(1 / len(views), weights))

    won = np.bincount(winners.ravel(), minlength=len(labels) + 1)[1:]
    kept = (won > 0) & (~things | (is_common & (2 * won >= areas / found)))  # and so no scraps
    values = labels + INSTANCE_OFFSET * things * np.cumsum(things & kept)
    table = np.append(len(is_thing), np.where(kept, values, len(is_thing))).astype(np.int32)
    order = np.flatnonzero(kept)[values[kept].argsort()]
    scores = total(np.concatenate([result.scores for result in results])) / found.clip(len(views))
    maps = {name: _plurality([one.maps[name] for one in results]) for name in results[0].maps}
    return Result(
        look_up(table, winners), values[order], scores[order].astype(np.float32), won[order], maps
    )


def _objects(
    views: Sequence[Segments], is_thing: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Find which segments of the views are the same object.

    Returns each view's object for each id, with 0 for void, and each other object's label.
    """
    labels = np.concatenate([view.labels for view in views])
    firsts = np.cumsum([0, *map(len, views)])
    links = DisjointSet(range(len(labels)))
    for (one, first), (other, second) in combinations(zip(views, firsts), 2):
        for pair in same_segments(one, other) + np.array([first, second]):
            links.merge(*pair.tolist())
    roots = np.array([links[piece] for piece in range(len(labels))], int)
    keys = np.where(is_thing[labels], len(is_thing) + roots, labels)  # stuff joins by its class
    _, examples, objects = np.unique(keys, return_index=True, return_inverse=True)
    tables = [np.append(0, own + 1).astype(np.int32) for own in np.split(objects, firsts[1:-1])]
    return tables, labels[examples]


def _plurality(maps: Sequence[np.ndarray], weights: np.ndarray | None = None) -> np.ndarray:
    """Choose each pixel's value by weighted votes. A tie goes to the earlier map."""
    starts, lengths = runs(*maps)
    choices = np.stack([one.ravel()[starts] for one in maps])  # (views, runs)
    support = np.stack([(choices == own).sum(0) for own in choices])
    best = (support if weights is None else support * weights[choices]).argmax(0)
    return np.repeat(choices[best, np.arange(len(starts))], lengths).reshape(maps[0].shape)

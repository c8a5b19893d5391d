"""Labels that a model which never saw their image is sure are wrong."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmkmax.evaluation.explain.examples import Example
from mmkmax.evaluation.metrics.panoptic_quality import Matching
from mmkmax.structures import ClassList, Segments

WRONG_CLASS, MISSING, MERGED = "wrong class", "missing object", "two objects as one"
_MOST_ON_THINGS = 0.25  # of a prediction; with more, it is a poor outline of a labelled object
_LEAST_PART = 0.15  # of a labelled object; a smaller prediction is a fragment
_HEADER = "image", "fault", "suspicion", "labelled as", "predicted as", "x", "y", "width", "height"


class Kind(NamedTuple):
    """Predictions that are about equally trustworthy."""

    label: int
    is_cut: bool  # by the image's edge; many datasets leave such objects unlabelled


class Suspect(NamedTuple):
    """A place where the labels may be wrong."""

    image: str
    fault: str
    certainty: float  # of the predictions that speak against the label
    labelled: int | None  # the class's label
    predicted: Kind
    box: tuple[int, int, int, int]  # x, y, width and height
    example: Example  # of its surroundings


def _kinds(found: Segments) -> list[Kind]:
    edge = np.concatenate([found.ids[[0, -1]].ravel(), found.ids[:, [0, -1]].ravel()])
    is_cut = np.isin(np.arange(1, len(found) + 1), edge)
    return [*map(Kind, found.labels.tolist(), is_cut.tolist())]


def agreements(matching: Matching) -> Counter[Kind]:
    """Count one image's predictions that match a label, by their kind."""
    kinds = _kinds(matching.predicted)
    return Counter(kinds[column] for column in np.nonzero(matching.matches)[1])


def find_suspects(
    sample: Mapping[str, Any], matching: Matching, scores: np.ndarray, classes: ClassList
) -> Iterator[Suspect]:
    """Yield what one image's predictions, with these scores, say is wrong with its labels."""
    truth, found, table, iou, matches, missed, _ = matching
    shared, areas, true_areas = table[1:, 1:], table[:, 1:].sum(0), table[1:].sum(1)
    is_thing, is_true_thing = (one.by_class(classes.is_thing, False) for one in (found, truth))
    is_free, same_class = ~matches.any(0), truth.labels[:, None] == found.labels
    name = str(sample.get("img_name") or sample.get("img_path"))
    true_boxes, boxes, kinds = truth.boxes(), found.boxes(), _kinds(found)

    def suspect(fault: str, certainty: float, row: Any, column: Any) -> Suspect:
        y, x = box = boxes[column] if row is None else true_boxes[row]
        label = None if row is None else int(truth.labels[row])
        place = x.start, y.start, x.stop - x.start, y.stop - y.start
        example = Example.around(sample, truth, found, box)
        return Suspect(name, fault, float(certainty), label, kinds[column], place, example)

    is_relabelled = (iou > 0.5) & ~same_class & missed[:, None] & is_free
    for row, column in zip(*np.nonzero(is_relabelled)):
        yield suspect(WRONG_CLASS, scores[column], row, column)

    is_unlabelled = shared[is_true_thing].sum(0) <= _MOST_ON_THINGS * areas
    for column in np.flatnonzero(is_thing & is_free & is_unlabelled & ~is_relabelled.any(0)):
        yield suspect(MISSING, scores[column], None, column)

    is_part = same_class & (2 * shared > areas) & (shared >= _LEAST_PART * true_areas[:, None])
    for row in np.flatnonzero(is_true_thing & ~truth.crowd & (is_part.sum(1) > 1)):
        parts = np.flatnonzero(is_part[row])
        second = parts[np.argsort(-scores[parts])[1]]
        yield suspect(
            MERGED, scores[second] * shared[row, parts].sum() / true_areas[row], row, second
        )


def ranked(suspects: Sequence[Suspect], agreed: Counter[Kind]) -> list[tuple[float, Suspect]]:
    """Give each suspect its suspicion, and sort them by it.

    That is its certainty, times how often predictions of its kind agree with the labels and do
    not allege this fault. A fault that is alleged all the time is the model's, or a convention.
    """
    alleged = Counter((one.fault, one.predicted) for one in suspects)

    def trust(one: Suspect) -> float:
        right = agreed[one.predicted]
        return (right + 1) / (right + alleged[one.fault, one.predicted] + 2)

    pairs = ((one.certainty * trust(one), one) for one in suspects)
    return sorted(pairs, key=lambda pair: -pair[0])


def suspect_rows(suspects: Sequence[tuple[float, Suspect]], classes: ClassList) -> list[list[Any]]:
    """Tabulate ranked suspects, with their suspicion in percent and their images' paths."""
    rows: list[list[Any]] = [[*_HEADER, "path"]]
    for suspicion, one in suspects:
        labels = one.labelled, one.predicted.label
        names = ("" if label is None else classes[label].name for label in labels)
        path = str(one.example.reading.get("img_path", ""))
        rows.append([one.image, one.fault, round(100 * suspicion, 1), *names, *one.box, path])
    return rows

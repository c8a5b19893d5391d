"""From labels and predictions to each image's statistics, and from those to the scores."""

from bisect import insort
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mmkmax.evaluation.explain.error_kinds import diagnose
from mmkmax.evaluation.explain.examples import Example
from mmkmax.evaluation.explain.explanation import WORST_IMAGES, Explanation
from mmkmax.evaluation.explain.statistics import ImageStatistics
from mmkmax.evaluation.judging import judged_segments, notes_on, own_classes
from mmkmax.evaluation.metrics.boundary import boundary_iou
from mmkmax.evaluation.metrics.iou import (
    add_iou,
    confusion_matrix,
    intersections_and_unions,
    judged_unions,
)
from mmkmax.evaluation.metrics.panoptic_quality import (
    add_panoptic_quality,
    match_segments,
    panoptic_quality,
    segment_count,
)
from mmkmax.evaluation.metrics.scores import Scores, mean_of_scored, percent
from mmkmax.structures import ClassList, Segments
from mmkmax.structures.promise import Promise


class Scorer:
    """Computes PQ and mIoU, for a model's outputs and for saved predictions alike.

    Args:
        classes: Those to score.
        boundary_ratio: Adds boundary PQ.
        explain: Adds the scores' `explanation`.
    """

    def __init__(
        self, classes: ClassList, boundary_ratio: float | None = None, explain: bool = False
    ) -> None:
        self.classes, self.boundary_ratio, self.explain = classes, boundary_ratio, explain
        self._worst: list[ImageStatistics] = []

    def measure(
        self,
        sample: Mapping[str, Any],
        segments: tuple[Segments, Segments | None] | None,
        labels: tuple[np.ndarray, np.ndarray] | None,
        things_only: bool = False,
        promise: Promise | None = None,
    ) -> ImageStatistics:
        """Compute one image's statistics.

        Args:
            sample: It names the image and its file.
            segments, labels: Each is the truth and the prediction, or None if there is no such
                pair. True segments without predicted ones still show where a set's rest is.
            things_only: The prediction is an instance model's, which gets no figure for stuff.
            promise: What the image's set can tell, if not everything.
        """
        void = len(self.classes)
        image = ImageStatistics(str(sample.get("img_name") or sample.get("img_path", "")))
        image.promise = promise
        if promise and promise.name and promise.class_masks.any():
            own = Scorer(own_classes(promise, self.classes), self.boundary_ratio)
            unnamed = replace(promise, name="")
            image.in_own_set = own.measure(sample, segments, labels, things_only, unnamed)
        truth, found = segments or (None, None)
        if truth is not None:
            image.void_share = 1 - np.count_nonzero(truth.ids) / truth.ids.size
        elif labels:
            image.void_share = np.count_nonzero(labels[0] == void) / labels[0].size
        if truth is not None and found is not None:
            true, found = judged_segments(truth, found, promise, self.classes)
            if things_only:
                # As a crowd, stuff is never missed; and unlike void, it excuses no thing on it.
                is_thing = true.by_class(self.classes.is_thing, False)
                true = replace(true, crowd=true.crowd | ~is_thing)
                found = found.keep(self.classes.is_thing[found.labels])
                labels = true.keep(is_thing).semantic(void), found.semantic(void)
                image.things_only = True
            matching = match_segments(true, found)
            image.panoptic = matching.statistics(void)
            if self.boundary_ratio:
                limit = boundary_iou(true, found, self.boundary_ratio)
                image.boundary = match_segments(true, found, limit).statistics(void)
        if labels:
            confusion = confusion_matrix(*labels, void)
            if not things_only:
                counts = intersections_and_unions(confusion)
                image.semantic = judged_unions(counts, labels[1], truth, promise)
        if not self.explain:
            return image

        if labels:
            cells = np.nonzero(confusion)
            image.confusion = np.stack([*cells, confusion[cells]])
        if image.panoptic is not None:
            diagnosis, total = diagnose(matching), image.panoptic.sum(1)
            image.outcomes = diagnosis.outcomes()
            image.quality = float(percent(total[0], segment_count(total)))
            self._keep_if_bad(image, partial(Example.of_segments, sample, diagnosis))
        elif labels and image.semantic is not None:
            image.quality = mean_of_scored(percent(*image.semantic))
            self._keep_if_bad(image, partial(Example.of_labels, sample, *labels, void))
        return image

    def _keep_if_bad(self, image: ImageStatistics, example: Callable[[], Example]) -> None:
        """Keep an image's example while it is among this process's worst.

        The worst of all are among each process's worst. One of its images may only pad it.
        """
        if image.quality < 100:
            insort(self._worst, image, key=lambda one: one.rank)
            dropped = self._worst.pop() if len(self._worst) > WORST_IMAGES + 1 else None
            if dropped is not image:
                image.example = example()
            if dropped:
                dropped.example = None

    def scores(self, images: Sequence[ImageStatistics]) -> Scores:
        """Add up the images' statistics into the scores."""
        scores = Scores(self.classes, things_only=images[0].things_only)
        if scores.things_only:
            scores.notes.append("An instance model has no figure for stuff, nor mIoU.")
        if images[0].panoptic is not None:
            add_panoptic_quality(scores, _total(images, "panoptic"))
        if images[0].semantic is not None:
            add_iou(scores, _total(images, "semantic"))
        if images[0].boundary is not None:
            scores.add_with_groups(boundary_PQ=panoptic_quality(_total(images, "boundary")))
        promises = {one.promise.name: one.promise for one in images if one.promise}
        void_share = float(np.mean([image.void_share for image in images]))
        scores.label_notes = notes_on(promises.values(), self.classes, void_share)
        scores.notes += scores.label_notes
        for name, promise in promises.items():
            if name and len(promises) > 1:
                own = [x.in_own_set or x for x in images if x.promise and x.promise.name == name]
                scorer = Scorer(own_classes(promise, self.classes))
                scores.sets[name] = scorer.scores(own).only(promise.classes)
        if self.explain:
            scores.explanation = Explanation.of(scores, images)
        return scores


def _total(images: Sequence[ImageStatistics], field: str) -> Any:
    return sum(getattr(image, field) for image in images)

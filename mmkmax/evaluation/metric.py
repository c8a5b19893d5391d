"""PQ, mIoU and mask AP in one pass."""

import logging
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from mmdet.registry import METRICS
from mmengine.logging import print_log

from mmkmax.errors import InputError
from mmkmax.evaluation.base import PerImageMetric
from mmkmax.evaluation.explain.ap_intervals import ap_estimate
from mmkmax.evaluation.explain.explanation import Explanation
from mmkmax.evaluation.judging import judged_objects, summary_of
from mmkmax.evaluation.metrics.boundary import boundary_ratio
from mmkmax.evaluation.metrics.cityscapes_ap import CityscapesAP
from mmkmax.evaluation.metrics.coco_ap import CocoAP
from mmkmax.evaluation.metrics.iou import confusion_matrix, intersections_and_unions, judged_unions
from mmkmax.evaluation.metrics.merging_gap import gap_notes
from mmkmax.evaluation.metrics.scores import Scores, percent
from mmkmax.evaluation.metrics.stock_settings import require_own_files, without_stock_settings
from mmkmax.evaluation.scorer import Scorer
from mmkmax.evaluation.sources.class_matching import ClassMatch
from mmkmax.evaluation.sources.predictions import Instances, Predictions, label_map
from mmkmax.files.class_map import ClassMap, ClassMapSpec
from mmkmax.structures import Segments
from mmkmax.structures.instances import MIN_SCORE
from mmkmax.structures.promise import judged_names
from mmkmax.structures.void import without_pixels

_AP_PROTOCOLS = dict(coco=CocoAP, cityscapes=CityscapesAP)


@METRICS.register_module()
class KMaXMetric(PerImageMetric):
    """Scores PQ, mIoU and mask AP, as far as the model's results and the labels support them.

    MMDetection's PQ needs panopticapi and goes through PNG files. This works in memory, on
    per-image statistics that add up across processes.

    Args:
        ap_protocol: "coco" or "cityscapes".
        model_classes: The names of the model's labels, if they are not the dataset's.
        out_dir: Where to write `per_class.csv`, and any `metrics_explained.json`.
        class_map: Renames, joins and ignores classes; a JSON file, or its entries.
        boundary: Adds boundary PQ. A number is the boundary's width over the image's diagonal.
        explain: Also logs confidence intervals and where the points went, which the returned keys
            leave out.
        ignore_index: A class that semantic labels use for void. Any value out of range is void.
        instance_score: For an instance model's PQ, the least score of a mask that counts.
        ann_file, seg_prefix: As in MMDetection. The labels come from the dataset, so these are not
            needed, and are refused unless they are the dataset's own.
        classwise: Whether the logged table has a row for each class.
        kwargs: `prefix`, `collect_device` and `collect_dir`, as for any metric.
    """

    def __init__(
        self,
        ap_protocol: str = "coco",
        model_classes: Sequence[str] | None = None,
        out_dir: str | None = None,
        class_map: ClassMapSpec = None,
        boundary: bool | float = False,
        explain: bool = False,
        ignore_index: int = -1,
        instance_score: float = MIN_SCORE,
        *,
        ann_file: str | None = None,
        seg_prefix: str | None = None,
        classwise: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(**without_stock_settings(kwargs))
        self.classwise = classwise
        self._unchecked_files = dict(ann_file=ann_file, seg_prefix=seg_prefix)
        if ap_protocol not in _AP_PROTOCOLS:
            raise InputError(f'`ap_protocol` is {ap_protocol!r}, not "coco" or "cityscapes"')
        self.ap_protocol, self.model_classes, self.out_dir = ap_protocol, model_classes, out_dir
        self.class_map, self.ignore_index = ClassMap.read(class_map), ignore_index
        self.boundary, self.explain = boundary, explain
        self.instance_score = instance_score
        self.scores: Scores | None = None  # the last evaluation's, in the main process
        self._is_matched = model_classes is not None or class_map is not None
        self._warned = False

    def check_dataset(self, dataset: Any) -> None:
        """Refuse an `ann_file` or a `seg_prefix` that is not that of the dataset to be scored."""
        require_own_files(self._unchecked_files, dataset)
        self._unchecked_files = {}

    @cached_property
    def match(self) -> ClassMatch:
        """How the model's classes and the dataset's map onto those that are scored."""
        if self.model_classes is None:  # whoever names them knows the run's other classes too
            self.class_map.check(self.classes.names)
        return ClassMatch(self.classes, self.model_classes or self.classes.names, self.class_map)

    @cached_property
    def _scorer(self) -> Scorer:
        return Scorer(self.match.classes, boundary_ratio(self.boundary, self.classes), self.explain)

    @cached_property
    def _ap(self) -> Any:
        protocol = "coco" if self.match.changes_truth else self.ap_protocol
        return _AP_PROTOCOLS[protocol](self.match.classes)

    def process_image(self, sample: Mapping[str, Any]) -> dict[str, Any]:
        require_own_files(self._unchecked_files, None)
        classes, void = self.match.classes, len(self.match.classes)
        predictions = Predictions(sample, void, self.match.of_model)
        truth, true_labels = self.truth_of(sample)
        promise = self.match.true_promise(sample.get("promise"))
        things_only = predictions.has_things_only and truth is not None
        has_segments = things_only or "panoptic_seg" in predictions
        segments = predictions.segments(self.instance_score) if has_segments else None
        if segments is not None and self._is_matched:  # its things may be this dataset's stuff
            segments = segments.merge_stuff(classes.is_thing)
        labels = None
        if "sem_seg" in predictions or (truth is None and segments is None):
            labels = predictions.semantic()
        elif segments is not None:
            labels = segments.semantic(void)
        if labels is not None and labels.shape != true_labels.shape:
            raise InputError(
                f"{sample.get('img_path')}: the prediction's size {labels.shape} is not that of "
                f"the ground truth, {true_labels.shape}"
            )
        if "gt_void" in sample and segments is not None:
            segments = without_pixels(segments, sample["gt_void"])
        image = self._scorer.measure(
            sample,
            None if truth is None else (truth, segments),
            None if labels is None else (true_labels, labels),
            things_only,
            promise,
        )
        result: dict[str, Any] = dict(image=image)
        if segments is not None and "sem_seg" in predictions and "segments_info" in predictions:
            merged = segments.semantic(void)
            counts = intersections_and_unions(confusion_matrix(true_labels, merged, void))
            result["merged"] = judged_unions(counts, merged, truth, promise)
        if truth is None or "instances" not in predictions:
            return result
        official, found = self._instances_file(sample), predictions.instances()
        if promise:
            is_judged = judged_objects(promise, classes)
            truth = truth.keep(truth.by_class(is_judged, False))
            kept = is_judged[found.labels]
            found = Instances(compress(found.masks, kept), found.labels[kept], found.scores[kept])
        matched = self._ap.match(sample.get("img_id", 0), truth, official, found)
        return dict(result, instances=matched)

    def truth_of(self, sample: Mapping[str, Any]) -> tuple[Segments | None, np.ndarray]:
        """Read any true segments, and each pixel's label: from the semantic labels, if any."""
        segments = None
        if "gt_segments" in sample:
            segments = self.match.true_segments(Segments.unpack(sample["gt_segments"]))
        if "gt_sem_seg" in sample:
            labels = label_map(sample["gt_sem_seg"])
            is_void = (labels < 0) | (labels == self.ignore_index)
            return segments, self.match.true_labels(np.where(is_void, len(self.classes), labels))
        if segments is None:
            raise InputError(f"{sample.get('img_path')}: there are no labels to score against")
        return segments, segments.semantic(len(self.match.classes))

    def _instances_file(self, sample: Mapping[str, Any]) -> str | None:
        path = sample.get("instances_file")
        if path is None or (Path(path).is_file() and not self.match.changes_truth):
            return path
        if not self._warned:
            fault = "has the classes before mapping" if Path(path).is_file() else "is missing"
            message = f"{path} {fault}, so AP is unofficial: it uses the panoptic labels' things"
            print_log(message, "current", logging.WARNING)
            self._warned = True
        return None

    def evaluate(self, size: int) -> dict[str, float]:
        metrics = super().evaluate(size)
        for name in ("_scorer", "_ap"):  # with their worst images and matches, in every process
            self.__dict__.pop(name, None)
        return metrics

    def score(self, results: list[dict[str, Any]]) -> Scores:
        """Add up the results of `process_image` into the scores."""
        scores = self._scorer.scores([result["image"] for result in results])
        if "merged" in results[0]:
            merged = percent(*np.sum([result["merged"] for result in results], 0))
            scores.notes += gap_notes(scores.classes, scores.per_class["IoU"], merged)
        promises = [result["image"].promise for result in results]
        if "instances" in results[0]:
            for name, own in scores.sets.items():
                chosen = [x["instances"] for x, p in zip(results, promises) if p and p.name == name]
                own.add("AP", self._ap.per_class(chosen)[own.classes.labels_in(scores.classes)])
            scores.add("AP", self._ap.per_class([result["instances"] for result in results]))
            scores.notes += self._ap.notes
            if isinstance(scores.explanation, Explanation) and self._ap.matches:
                estimate = ap_estimate(scores.summary["AP"], self._ap.matches)
                scores.explanation.estimates["AP"] = estimate
        if self._is_matched:
            scores.notes.append(self.match.describe(judged_names(promises, scores.classes)))
        scores.notes += map(summary_of, scores.sets, scores.sets.values())
        return scores

    def compute_metrics(self, results: list[dict[str, Any]]) -> dict[str, float]:
        self.scores = scores = self.score(results)
        print_log(f"{self.prefix or ''}\n{scores.text(self.classwise)}", "current")
        if self.out_dir:
            scores.write_table(Path(self.out_dir, "per_class.csv"))
            scores.write_explanation(Path(self.out_dir, "metrics.json"))
        return scores.figures()

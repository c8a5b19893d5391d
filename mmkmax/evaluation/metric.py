"""PQ, mIoU and mask AP in one pass."""

import logging
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from mmdet.registry import METRICS
from mmengine.logging import print_log

from mmkmax.errors import InputError
from mmkmax.evaluation.base import PerImageMetric
from mmkmax.evaluation.cityscapes_ap import CityscapesAP
from mmkmax.evaluation.coco_ap import CocoAP
from mmkmax.evaluation.iou import add_iou, iou_statistics
from mmkmax.evaluation.panoptic_quality import add_panoptic_quality, panoptic_statistics
from mmkmax.evaluation.predictions import Predictions
from mmkmax.evaluation.scores import Scores
from mmkmax.structures import ClassList, Segments

_AP_PROTOCOLS = dict(coco=CocoAP, cityscapes=CityscapesAP)


@METRICS.register_module()
class KMaXMetric(PerImageMetric):
    """Scores whichever of the three results the model gives, against each sample's labels.

    MMDetection's PQ needs panopticapi and goes through PNG files. This works in memory, on
    per-image statistics that add up across processes.

    Args:
        ap_protocol: "coco" or "cityscapes".
        model_classes: The names of the model's labels, if they are not the dataset's.
        out_dir: Where to write `per_class.csv`.
    """

    def __init__(
        self,
        ap_protocol: str = "coco",
        model_classes: Sequence[str] | None = None,
        out_dir: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if ap_protocol not in _AP_PROTOCOLS:
            raise InputError(f'`ap_protocol` is {ap_protocol!r}, not "coco" or "cityscapes"')
        self.ap_protocol, self.model_classes, self.out_dir = ap_protocol, model_classes, out_dir
        self._warned = False

    @cached_property
    def _ap(self) -> Any:
        return _AP_PROTOCOLS[self.ap_protocol](self.classes)

    @cached_property
    def _labels(self) -> np.ndarray | None:
        if self.model_classes is None:
            return None
        return ClassList.from_metainfo(dict(classes=self.model_classes)).labels_in(self.classes)

    def process_image(self, sample: Mapping[str, Any]) -> dict[str, Any]:
        if "gt_segments" not in sample:
            raise InputError(f"{sample.get('img_path')}: there are no labels to score against")
        void = len(self.classes)
        truth = Segments.unpack(sample["gt_segments"])
        predictions = Predictions(sample, void, self._labels)
        result, semantic = {}, None
        if "panoptic_seg" in predictions:
            segments = predictions.segments()
            if self.model_classes is not None:  # the model's things may be this dataset's stuff
                segments = segments.merge_stuff(self.classes.is_thing)
            result["panoptic"] = panoptic_statistics(truth, segments, void)
            semantic = None if "sem_seg" in predictions else segments.semantic(void)
        if "sem_seg" in predictions:
            semantic = predictions.semantic()
        if semantic is not None:
            result["semantic"] = iou_statistics(
                _semantic_truth(sample, truth, void), semantic, void
            )
        if "instances" in predictions:
            result["instances"] = self._ap.match(
                sample.get("img_id", 0),
                truth,
                self._instances_file(sample),
                predictions.instances(),
            )
        return result

    def _instances_file(self, sample: Mapping[str, Any]) -> str | None:
        path = sample.get("instances_file")
        if path is None or Path(path).is_file():
            return path
        if not self._warned:
            message = f"{path} is missing, so AP is unofficial: it uses the panoptic labels' things"
            print_log(message, "current", logging.WARNING)
            self._warned = True
        return None

    def compute_metrics(self, results: list[dict[str, Any]]) -> dict[str, float]:
        scores = Scores(self.classes)
        if "panoptic" in results[0]:
            add_panoptic_quality(scores, np.sum([result["panoptic"] for result in results], 0))
        if "semantic" in results[0]:
            add_iou(scores, np.sum([result["semantic"] for result in results], 0))
        if "instances" in results[0]:
            scores.add("AP", self._ap.per_class([result["instances"] for result in results]))
        print_log(f"\n{scores.table()}", "current")
        if self.out_dir:
            scores.write_table(Path(self.out_dir, "per_class.csv"))
        return scores.summary


def _semantic_truth(sample: Mapping[str, Any], truth: Segments, void: int) -> np.ndarray:
    """The dataset's own semantic labels if it has them."""
    if "gt_sem_seg" not in sample:
        return truth.semantic(void)
    labels = sample["gt_sem_seg"]["sem_seg"][0].cpu().numpy()
    return np.where((labels < 0) | (labels > void), void, labels)

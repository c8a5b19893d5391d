"""The thresholds of MMDetection's models that give the highest PQ on a set."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any, ClassVar
from unittest.mock import patch

import numpy as np
from mmdet.models import HeuristicFusionHead, MaskFormerFusionHead
from mmengine.dataset import pseudo_collate
from mmengine.structures import InstanceData
from torch import Tensor

from mmkmax.configuration.class_names import model_metainfo
from mmkmax.configuration.pipelines import step_name
from mmkmax.errors import InputError
from mmkmax.evaluation.cross_dataset import metric_for, own_options
from mmkmax.evaluation.scorer import Scorer
from mmkmax.evaluation.sources.class_matching import ClassMatch
from mmkmax.evaluation.sources.predictions import Predictions
from mmkmax.fitting.baselines import task_of
from mmkmax.fitting.threshold_search import AREAS, SCORES, Item, Outputs, Search, Settings
from mmkmax.structures import Segments
from mmkmax.structures.instances import MIN_SCORE
from mmkmax.structures.void import without_pixels

_INSTANCE_FIELDS = "scores", "labels", "masks", "bboxes"


class _StockSearch(Search):
    """Scores a stock model's merged outputs as `test` does, with the classes matched by name."""

    @cached_property
    def _match(self) -> ClassMatch:
        cfg = self.model.cfg
        metainfo = model_metainfo(cfg, self.model.dataset_meta, cfg.filename)
        return metric_for(self.dataset.labelled, metainfo, cfg.filename).match

    @abstractmethod
    def _merged(self, outputs: Outputs, settings: Settings) -> dict[str, Any]:
        """Give the predicted fields of a data sample, under these thresholds."""

    def _statistics(self, item: Item, outputs: Outputs, settings: Settings) -> np.ndarray:
        match, sample = self._match, item["data_samples"].to_dict()
        fields = Predictions(self._merged(outputs, settings), len(match.classes), match.of_model)
        found = fields.segments(min_score=0).merge_stuff(match.classes.is_thing)
        if "gt_void" in sample:
            found = without_pixels(found, sample["gt_void"])
        truth = match.true_segments(Segments.unpack(sample["gt_segments"]))
        scorer, promise = Scorer(match.classes), match.true_promise(sample.get("promise"))
        image = scorer.measure(sample, (truth, found), None, fields.has_things_only, promise)
        return np.asarray(image.panoptic)

    def _arguments(self, item: Item, method: str) -> tuple[Any, ...]:
        """Run the model on an image, and give the arguments of a method of its fusion head."""
        head = self.model.panoptic_fusion_head
        with patch.object(head, method, wraps=getattr(head, method)) as spy:
            self.model.test_step(pseudo_collate([item]))
        return spy.call_args.args


class InstanceSearch(_StockSearch):
    """Searches for the least score of the masks that an instance model's PQ counts."""

    prefix, figure = "test_evaluator.", "PQ_th"
    candidates: ClassVar = dict(instance_score=(*SCORES, 0.99))

    def _prepare(self) -> dict[str, float]:
        cfg = self.model.cfg
        evaluator = cfg.get("test_evaluator")
        if "type" not in (evaluator or ()) or step_name(evaluator) != "KMaXMetric":
            raise InputError(
                f"{cfg.filename}: an instance model's threshold is a setting of `KMaXMetric`, "
                "so `test_evaluator` must be that metric alone"
            )
        return dict(instance_score=MIN_SCORE) | own_options(cfg)

    def _run(self, item: Item) -> Outputs:
        found = self.model.test_step(pseudo_collate([item]))[0].pred_instances
        return [(found.scores, found.labels, found.masks.bool())]

    def _merged(self, outputs: Outputs, settings: Settings) -> dict[str, Any]:
        return dict(pred_instances=_sure(outputs[0], settings["instance_score"]).to_dict())


class PanopticFPNSearch(_StockSearch):
    """Searches for the thresholds of a model that lays its instances over a map of stuff."""

    prefix = "model.test_cfg."
    candidates: ClassVar = {
        "rcnn.score_thr": (0.05, *SCORES[1:]),
        "panoptic.mask_overlap": (0.2, 0.5, 0.8),
        "panoptic.stuff_area_limit": AREAS,
    }

    def _prepare(self) -> dict[str, float]:
        own = self.model.test_cfg
        present = {name: attrgetter(name)(own) for name in self.candidates}
        # A box is suppressed only by surer ones, so a higher threshold can be applied afterwards.
        least = min(own.rcnn.score_thr, *self.candidates["rcnn.score_thr"])
        self.model.roi_head.test_cfg.score_thr = least
        return present

    def _run(self, item: Item) -> Outputs:
        (found,), (stuff,) = self._arguments(item, "predict")
        return [(*(found[name] for name in _INSTANCE_FIELDS), stuff)]

    def _merged(self, outputs: Outputs, settings: Settings) -> dict[str, Any]:
        head, (*instances, stuff) = self.model.panoptic_fusion_head, outputs[0]
        for name in ("mask_overlap", "stuff_area_limit"):
            head.test_cfg[name] = settings[f"panoptic.{name}"]
        (merged,) = head.predict([_sure(instances, settings["rcnn.score_thr"])], [stuff])
        return dict(pred_panoptic_seg=merged.to_dict())


class MaskFormerSearch(_StockSearch):
    """Searches for the thresholds of a panoptic MaskFormer or Mask2Former."""

    prefix = "model.test_cfg."
    candidates: ClassVar = dict(object_mask_thr=SCORES, iou_thr=(0.0, 0.5, 0.8, 0.9))

    def _prepare(self) -> dict[str, float]:
        own = self.model.panoptic_fusion_head.test_cfg
        own.instance_on = False
        return {name: own.get(name, 0.8) for name in self.candidates}  # MMDetection's default

    def _run(self, item: Item) -> Outputs:
        return [self._arguments(item, "panoptic_postprocess")]

    def _merged(self, outputs: Outputs, settings: Settings) -> dict[str, Any]:
        head = self.model.panoptic_fusion_head
        head.test_cfg.update(settings)
        return dict(pred_panoptic_seg=head.panoptic_postprocess(*outputs[0]).to_dict())


def _sure(fields: Sequence[Tensor], least: float) -> InstanceData:
    """Keep the instances that score at least so much. `fields` follow `_INSTANCE_FIELDS`."""
    instances = InstanceData(**dict(zip(_INSTANCE_FIELDS, fields)))
    return instances[instances.scores >= least]


def stock_search(model: Any) -> type[Search]:
    """Choose the search for a stock model from `load_model`, or refuse one that has none."""
    if task_of(model.cfg) == "instances":
        return InstanceSearch
    head = getattr(model, "panoptic_fusion_head", None)
    if isinstance(head, HeuristicFusionHead):
        return PanopticFPNSearch
    if isinstance(head, MaskFormerFusionHead):
        return MaskFormerSearch
    raise InputError(
        f"{model.cfg.filename}: of stock models, only instance models, Panoptic FPN and the "
        "MaskFormers have thresholds that can be fitted"
    )

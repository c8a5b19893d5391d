"""Scoring each image with the model that never saw it, as if they were one test set."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import torch
from mmengine.config import Config
from mmengine.dataset import pseudo_collate
from tqdm import tqdm

from mmkmax.configuration.class_names import model_metainfo
from mmkmax.evaluation.cross_dataset import CrossDataset, metric_for, own_options
from mmkmax.evaluation.judging import judged_objects, judged_segments
from mmkmax.evaluation.metric import KMaXMetric
from mmkmax.evaluation.metrics.panoptic_quality import match_segments
from mmkmax.evaluation.sources.labelled_sets import LabelledSet
from mmkmax.evaluation.sources.predictions import Predictions
from mmkmax.inference.input_spec import InputSpec
from mmkmax.inference.models import load_model
from mmkmax.structures import Segments
from mmkmax.validation.suspects import Kind, Suspect, agreements, find_suspects


class PooledTest:
    """Collects the scores and the suspect labels of all the folds.

    Args:
        cfg: The model's config.
        tested: A config whose test set has the images of all the folds.
        device: Where the models run.
    """

    metric: KMaXMetric

    def __init__(self, cfg: Config, tested: Config, device: str) -> None:
        self.cfg, self.device, self.labelled = cfg, device, LabelledSet(tested)
        self.suspects: list[Suspect] = []
        self.agreed: Counter[Kind] = Counter()

    @torch.no_grad()
    def add(self, checkpoint: Path, indices: Iterable[int]) -> None:
        """Test a fold's model on that fold's images."""
        model = load_model(self.cfg, checkpoint, self.device)
        if not hasattr(self, "metric"):
            names = model_metainfo(model.cfg, model.dataset_meta, checkpoint)
            options = own_options(self.cfg, "boundary", "class_map")
            self.metric = metric_for(self.labelled, names, str(checkpoint), explain=True, **options)
        dataset = CrossDataset(self.labelled, InputSpec.of(model.cfg).pipeline)
        for index in tqdm(indices, "testing", unit="image", disable=None):
            item, truth = dataset.input_and_truth(index)
            sample = model.test_step(pseudo_collate([item]))[0].to_dict() | truth.to_dict()
            self.metric.process(None, [sample])
            self._look_for_suspects(sample)

    def _look_for_suspects(self, sample: Mapping[str, Any]) -> None:
        """Without segments on both sides, each class of the semantic labels counts as one."""
        classes, void = self.metric.match.classes, len(self.metric.match.classes)
        predictions = Predictions(sample, void, self.metric.match.of_model)
        truth, labels = self.metric.truth_of(sample)
        if truth is not None and ("panoptic_seg" in predictions or predictions.has_things_only):
            found = predictions.segments(self.metric.instance_score)
        else:
            truth, found = (Segments.from_values(x, void) for x in (labels, predictions.semantic()))
            classes = type(classes)(one._replace(isthing=False) for one in classes)
        scores = predictions.scores(found)
        promise = self.metric.match.true_promise(sample.get("promise"))
        matching = match_segments(*judged_segments(truth, found, promise, classes))
        scores = scores[judged_objects(promise, classes)[found.labels]]
        self.agreed += agreements(matching)
        self.suspects += find_suspects(sample, matching, scores, classes)

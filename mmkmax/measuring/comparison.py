"""Evaluating any OpenMMLab segmentation model on a dataset, with its costs."""

import math
from collections.abc import Mapping
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import torch
from mmengine.dataset import pseudo_collate
from tqdm import tqdm

from mmkmax.compat.allocator import keep_freed_memory
from mmkmax.compat.plain_ops import is_slowed
from mmkmax.configuration.class_names import model_metainfo
from mmkmax.configuration.loading import is_same_config, read_config
from mmkmax.evaluation.cross_dataset import CrossDataset, metric_for, own_options
from mmkmax.evaluation.explain.confidence_intervals import median_interval
from mmkmax.evaluation.metrics.scores import Scores
from mmkmax.evaluation.sources.labelled_sets import LabelledSet
from mmkmax.files.checkpoints import TIME_KEY
from mmkmax.inference.combinations import check_combination, features_of
from mmkmax.inference.input_spec import InputSpec
from mmkmax.inference.models import load_model
from mmkmax.measuring.cost import count_multiply_adds, count_parameters, peak_memory, timed
from mmkmax.predictors import is_composed
from mmkmax.weights.checkpoints import read_weights


class Measurement(NamedTuple):
    """One model's scores and costs on one dataset."""

    scores: Scores
    costs: dict[str, float]
    is_slowed: bool = False  # by the lack of MMCV's compiled operators

    def figures(self) -> dict[str, float]:
        """Return the mean scores and the costs, by name."""
        return self.scores.summary | self.costs


def measure(
    config: str,
    checkpoint: str,
    data_config: str,
    options: Mapping[str, Any] | None,
    device: str,
    **metric_options: Any,
) -> Measurement:
    """Score and time a model on `data_config`'s test set, through the model's own test pipeline.

    `options` change `data_config`, and so the model too if that is also its config.
    """
    keep_freed_memory()
    data_cfg = read_config(data_config, options)
    labelled = LabelledSet(data_cfg)
    is_same = is_same_config(config, data_config)
    model = load_model(data_cfg if is_same else config, checkpoint, device)
    check_combination(features_of(model.cfg), model.cfg.filename)
    metainfo = model_metainfo(model.cfg, model.dataset_meta, checkpoint)
    metric = metric_for(labelled, metainfo, checkpoint, **metric_options, **own_options(model.cfg))
    dataset = CrossDataset(labelled, InputSpec.of(model.cfg).pipeline)

    batch = pseudo_collate([dataset[0]])  # and so it warms up
    if not is_composed(batch["data_samples"]):
        batch = model.data_preprocessor(batch, False)
    multiply_adds = count_multiply_adds(model, batch["inputs"], batch["data_samples"])
    seconds = []
    for index in tqdm(range(len(dataset)), unit="image", disable=None):
        item, truth = dataset.input_and_truth(index)
        with torch.no_grad():
            elapsed, (sample,) = timed(partial(model.test_step, pseudo_collate([item])), device)
        seconds.append(elapsed)
        metric.process(None, [sample.to_dict() | truth.to_dict()])
    costs = dict(
        parameters=count_parameters(model),
        multiply_adds=multiply_adds,
        seconds=median(seconds),
        peak_bytes=peak_memory(device),  # before AP reads its ground truth
        missing_classes=len(metric.match.missing),
    )
    costs["seconds_low"], costs["seconds_high"] = median_interval(seconds)
    meta = read_weights(checkpoint, model.cfg).get("meta", {})
    costs["training_steps"] = meta.get("iter", math.nan)
    costs["training_seconds"] = meta.get(TIME_KEY, {}).get("seconds", math.nan)
    return Measurement(metric.score(metric.results), costs, is_slowed(model, device))

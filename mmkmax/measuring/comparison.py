"""Evaluating any OpenMMLab segmentation model on one of our datasets."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from statistics import median
from typing import Any

import torch
from mmengine.dataset import pseudo_collate
from mmengine.logging import print_log
from mmengine.registry import DATASETS
from tqdm import tqdm

from mmkmax.apis.configs import dataset_configs, load_config
from mmkmax.apis.models import ArrayPipeline, load_model
from mmkmax.compat.allocator import keep_freed_memory
from mmkmax.errors import InputError
from mmkmax.evaluation import KMaXMetric
from mmkmax.measuring.cost import count_multiply_adds, count_parameters, peak_memory, timed
from mmkmax.structures import known_classes
from mmkmax.structures.classes import clean_name


def _class_names(model: Any, checkpoint: str) -> Sequence[str]:
    """The checkpoint's, or failing that those of its config's dataset."""
    names = model.dataset_meta.get("classes")
    if not names:
        cfg = dataset_configs(model.cfg.test_dataloader.dataset)[0]
        dataset = DATASETS.build(dict(cfg, _scope_=model.cfg.default_scope, lazy_init=True))
        names = dataset.metainfo.get("classes")
    if not names:
        raise InputError(f"{checkpoint}: neither it nor its config names the classes")
    return known_classes.usual_spelling([clean_name(name) for name in names])


def evaluate(
    config: str, checkpoint: str, data_config: str, options: Mapping[str, Any] | None, device: str
) -> dict[str, float]:
    """Metrics and costs on `data_config`'s test set. Each model keeps its own test pipeline."""
    keep_freed_memory()
    data_cfg = load_config(data_config, options)
    dataset_cfg = data_cfg.test_dataloader.dataset
    if "KMaX" not in dataset_cfg.type:
        raise InputError(f"{data_config}: the test set must be one of mmkmax's; see --dataset")
    loading = [step for step in dataset_cfg.pipeline if "Load" in step["type"]]
    loading.append(dict(type="PackPanopticInputs"))
    dataset = DATASETS.build(dict(dataset_cfg, _scope_="mmdet", pipeline=loading))

    model = load_model(config, checkpoint, device)
    names, pipeline = _class_names(model, checkpoint), ArrayPipeline(model.cfg)
    missing = [name for name in dataset.classes.names if name not in names]
    if len(missing) == len(dataset.classes):
        raise InputError(f"{checkpoint}: none of its class names is in the dataset")
    if missing:
        message = f"{checkpoint} lacks {len(missing)} of the dataset's classes: {missing[:8]}"
        print_log(message, "current", logging.WARNING)
    evaluator = data_cfg.test_evaluator
    protocol = evaluator.get("ap_protocol", "coco") if isinstance(evaluator, Mapping) else "coco"
    metric = KMaXMetric(protocol, model_classes=names)
    metric.dataset_meta = dataset.metainfo

    seconds, multiply_adds = [], 0
    for index in tqdm(range(len(dataset)), unit="image", disable=None):
        item = dataset[index]
        image, truth = item["inputs"].permute(1, 2, 0).numpy(), item["data_samples"]
        if index == 0:  # this also warms the model up
            batch = model.data_preprocessor(pseudo_collate([pipeline(image)]), False)
            multiply_adds = count_multiply_adds(model, batch["inputs"], batch["data_samples"])
        with torch.no_grad():
            step = partial(model.test_step, pseudo_collate([pipeline(image)]))
            elapsed, (sample,) = timed(step, device)
        seconds.append(elapsed)
        predicted = {key: value for key, value in sample.to_dict().items() if "pred_" in key}
        metric.process(None, [truth.to_dict() | predicted])
    return metric.evaluate(len(dataset)) | dict(
        parameters=count_parameters(model),
        multiply_adds=multiply_adds,
        seconds=median(seconds),
        peak_bytes=peak_memory(device),
    )

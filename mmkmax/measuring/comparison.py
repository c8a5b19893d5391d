"""Evaluating any OpenMMLab segmentation model on one of our datasets."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from statistics import median
from typing import Any

import torch
from mmengine.config import Config
from mmengine.dataset import pseudo_collate
from mmengine.logging import print_log
from mmengine.registry import DATASETS
from tqdm import tqdm

from mmkmax.apis.models import load_model
from mmkmax.compat.allocator import keep_freed_memory
from mmkmax.configuration.loading import dataset_configs, find_config, load_config
from mmkmax.configuration.pipelines import ArrayPipeline
from mmkmax.errors import InputError, first_few
from mmkmax.evaluation import KMaXMetric
from mmkmax.measuring.cost import count_multiply_adds, count_parameters, peak_memory, timed
from mmkmax.structures import ClassList, known_classes
from mmkmax.structures.classes import clean_name


def _metainfo(model: Any, checkpoint: str) -> Mapping[str, Any]:
    """The checkpoint's, or failing that the one of its config's dataset."""
    metainfo = model.dataset_meta
    if not metainfo.get("classes"):
        cfg = dataset_configs(model.cfg.test_dataloader.dataset)[0]
        dataset = DATASETS.build(dict(cfg, _scope_=model.cfg.default_scope, lazy_init=True))
        metainfo = dataset.metainfo
    if not metainfo.get("classes"):
        raise InputError(f"{checkpoint}: neither it nor its config names the classes")
    return metainfo


def match_classes(metainfo: Mapping[str, Any], classes: ClassList, source: str) -> Sequence[str]:
    """A model's class names, spelt as `classes` spell them. Warns where the two disagree."""
    own = [clean_name(name) for name in metainfo["classes"]]
    spellings = own, *known_classes.other_spellings(own)
    names = max(spellings, key=lambda spelling: len(set(spelling) & set(classes.names)))
    missing = [name for name in classes.names if name not in names]
    if len(missing) == len(classes):
        raise InputError(f"{source}: none of its class names is in the dataset")
    stuff = {clean_name(name) for name in metainfo.get("stuff_classes", ())}
    joined = [one.name for one in classes if one.isthing and one.name in stuff]
    for found, what in ((missing, "lacks"), (joined, "finds no instances of")):
        if found:
            message = f"{source} {what} {len(found)} class(es): {first_few(found)}"
            print_log(message, "current", logging.WARNING)
    return names


def _labelled_images(cfg: Config) -> Any:
    """The test set at its original size."""
    dataset_cfg = cfg.test_dataloader.dataset
    if "KMaX" not in dataset_cfg.type:
        raise InputError(f"{cfg.filename}: the test set must be one of mmkmax's; see --dataset")
    loading = [step for step in dataset_cfg.pipeline if "Load" in step["type"]]
    loading.append(dict(type="PackPanopticInputs"))
    return DATASETS.build(dict(dataset_cfg, _scope_="mmdet", pipeline=loading))


def evaluate(
    config: str, checkpoint: str, data_config: str, options: Mapping[str, Any] | None, device: str
) -> dict[str, float]:
    """Metrics and costs on `data_config`'s test set. Each model keeps its own test pipeline.

    `options` change `data_config`, and so the model too if that is also its config.
    """
    keep_freed_memory()
    data_cfg = load_config(data_config, options)
    dataset = _labelled_images(data_cfg)
    is_same = find_config(config).samefile(find_config(data_config))
    model = load_model(data_cfg if is_same else config, checkpoint, device)
    names = match_classes(_metainfo(model, checkpoint), dataset.classes, checkpoint)
    pipeline = ArrayPipeline(model.cfg)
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
    costs = dict(
        parameters=count_parameters(model),
        multiply_adds=multiply_adds,
        seconds=median(seconds),
        peak_bytes=peak_memory(device),  # before AP reads its ground truth
        missing_classes=len(set(dataset.classes.names) - set(names)),
    )
    return metric.evaluate(len(dataset)) | costs

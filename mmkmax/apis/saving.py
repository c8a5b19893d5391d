"""A model that can be handed on."""

import math
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch
from mmengine.config import Config

from mmkmax.apis.running import evaluate_model
from mmkmax.configuration.class_names import classes_of_model
from mmkmax.configuration.loading import is_kmax, is_trained_on, load_config, scope_of
from mmkmax.configuration.parts import dataset_configs
from mmkmax.configuration.pipelines import loading_steps, tested_dataset, trained_flips
from mmkmax.configuration.pretrained import named_backbones, use_architectures, without_pretrained
from mmkmax.errors import InputError
from mmkmax.files.images import Reading
from mmkmax.files.json_text import read_json
from mmkmax.files.panoptic_writer import LABELLER
from mmkmax.inference.models import load_model
from mmkmax.saved_model.card import model_card
from mmkmax.saved_model.config import TUPLE, checked_settings, checkpoint_of
from mmkmax.saved_model.folder import SavedModel, is_saved_model, require_room, write_saved_model
from mmkmax.saved_model.safe_settings import SOURCES, registries
from mmkmax.saved_model.scores import Scores, scores_on, validation_scores
from mmkmax.weights.checkpoints import names_published, read_weights
from mmkmax.weights.lookup import published_weights
from mmkmax.weights.networks import architectures_of, network_of


def save_model(
    config: str | Path | Config,
    checkpoint: str | Path | None,
    folder: str | Path,
    *,
    test: bool = False,
    metrics: str | Path | None = None,
    split: str | None = None,
) -> Scores | None:
    """Write `model.safetensors`, `config.json` and a model card, and return the card's scores.

    By default they are the checkpoint's validation scores, if its run measured any.

    Args:
        config: The model's config.
        checkpoint: Its weights; None if `config` is itself a saved model.
        folder: Where to write.
        test: Run the config's test set for the scores.
        metrics, split: Take them from this `metrics.json` instead, which is of that split.
    """
    if (metrics is None) != (split is None) or (test and metrics):
        raise InputError("give either `--test`, or `--metrics` together with its `--split`")
    cfg = load_config(config)
    source = checkpoint_of(cfg, checkpoint)
    if not is_kmax(cfg):
        raise InputError(f"{cfg.filename}: only a kMaX-DeepLab can be saved")
    require_room(Path(folder))
    model, content = load_model(cfg, source, "cpu"), read_weights(source, cfg)
    use_architectures(cfg.model, architectures_of(model))
    settings = dict(classes=classes_of_model(model).entries(), **portable_settings(cfg))

    earlier = SavedModel(source).settings if is_saved_model(source) else {}
    if test:
        scores = _with_labellers(_test_scores(cfg, source), cfg, "test")
    elif metrics and split:
        scores = scores_on(split, "given by whoever saved the model", read_json(metrics))
        if not scores:
            raise InputError(f"{metrics}: it has no scores, as a `metrics.json` would")
    elif earlier:  # other settings would score otherwise
        keys = "model", "pipeline", *Reading._fields
        is_same = all(earlier.get(key) == settings.get(key) for key in keys)
        scores = earlier.get("scores") if is_same else None
    else:
        scores = validation_scores(content, source, _split_name(cfg, "val"))
        scores = _with_labellers(scores, cfg, "val")
    terms = published_weights(cfg).terms if names_published(source) else earlier.get("terms")
    settings |= dict(network=network_of(model), scores=scores, terms=terms)
    card = model_card(settings, [one["kind"] for one in architectures_of(model)])
    write_saved_model(Path(folder), settings, _weights(model, content), card)
    return scores


def _weights(model: torch.nn.Module, checkpoint: dict[str, Any]) -> dict[str, torch.Tensor]:
    """The weights that were loaded. A checkpoint may lack the auxiliary head, which only trains."""
    state = checkpoint.get("state_dict", checkpoint)
    shapes = {
        key.removeprefix("module."): getattr(one, "shape", None) for key, one in state.items()
    }
    return {
        key: weight.clone(memory_format=torch.contiguous_format)
        for key, weight in model.state_dict().items()
        if shapes.get(key) == weight.shape
    }


def _test_scores(cfg: Config, source: str | Path) -> Scores | None:
    with TemporaryDirectory() as work_dir:
        metrics = evaluate_model(cfg, source, work_dir)
    return scores_on(_split_name(cfg, "test"), "measured as the model was saved", metrics)


def _with_labellers(scores: Scores | None, cfg: Config, split: str) -> Scores | None:
    """Say in a split's scores if a model made its labels, as far as its files are here to tell."""
    loader, labellers = cfg.get(f"{split}_dataloader"), []
    for dataset in dataset_configs(loader.dataset) if scores and loader else ():
        path = Path(dataset.get("data_root") or "", dataset.get("ann_file") or "")
        if path.suffix == ".json" and path.is_file() and (own := read_json(path).get(LABELLER)):
            labellers.append(f"{dataset.get('name') or 'The split'} is model-labelled ({own})")
    if not (scores and labellers):
        return scores
    return dict(scores, method=". ".join([scores["method"], *labellers]))


def _split_name(cfg: Config, split: str) -> str:
    if is_trained_on(cfg, split):
        return "training"
    validated = (cfg.get("val_dataloader") or {}).get("dataset")
    return "validation" if split == "val" or validated == cfg.test_dataloader.dataset else "test"


def portable_settings(cfg: Config) -> dict[str, Any]:
    """What prediction needs of a config, as JSON. It passes the checks that loading makes."""
    if not cfg.get("test_dataloader"):
        raise InputError(f"{cfg.filename}: it has no `test_dataloader` to say how images are sized")
    dataset = tested_dataset(cfg)
    steps = [step for step in dataset.pipeline if step not in loading_steps(dataset.pipeline)]
    model = without_pretrained(cfg.model, scope_of(cfg))
    model.pop("classes", None)
    for backbone in named_backbones(model):
        backbone.get("architecture", {}).pop("name", None)  # it may be a path
    try:
        reading = Reading.of(dataset).stored()
        settings = dict(
            scope=scope_of(cfg),
            model=_as_json(model, "model"),
            pipeline=_as_json(steps, "pipeline"),
            **{key: _as_json(dataset.get(key, one), key) for key, one in reading.items()},
            trained_flips=trained_flips(cfg),
        )
        checked_settings(settings)
    except InputError as error:
        raise InputError(f"{cfg.filename}: the model cannot be saved, as {error}") from None
    return settings


def _as_json(value: Any, place: str) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {
            key: False if key in SOURCES else _as_json(item, f"{place}.{key}")
            for key, item in value.items()
            if key != "_delete_" and (key not in SOURCES or isinstance(item, bool))
        }
    if isinstance(value, list | tuple | range):
        items = [_as_json(item, f"{place}.{index}") for index, item in enumerate(value)]
        return items if isinstance(value, list) else {TUPLE: items}
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    for registry in registries():  # a config with imports has classes in place of their names
        for name, component in registry.module_dict.items():
            if component is value:
                return name if registry.parent is None else f"{registry.scope}.{name}"
    raise InputError(f"`{place}` is {value!r}, which JSON cannot hold")

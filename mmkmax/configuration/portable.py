"""What prediction needs of a config, as the JSON of a saved model. `saved.py` reads it back."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from mmengine.config import Config

from mmkmax.configuration.inert import SOURCES, registries
from mmkmax.configuration.loading import scope_of
from mmkmax.configuration.pipelines import loading_steps, tested_dataset, trained_flips
from mmkmax.configuration.pretrained import named_backbones, without_pretrained
from mmkmax.configuration.saved import TUPLE, checked_settings
from mmkmax.errors import InputError
from mmkmax.files.images import Reading


def portable_settings(cfg: Config) -> dict[str, Any]:
    """They pass the checks that loading makes, so that whatever is saved can be loaded."""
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

"""Building parts from config dicts."""

from collections.abc import Mapping
from typing import Any

from mmdet.registry import MODELS
from mmengine.registry import Registry

Config = Mapping[str, Any]


def build(cfg: Config, registry: Registry = MODELS, **supplied: Any) -> Any:
    """Build in MMDetection's scope, even inside an MMSegmentation model.

    `supplied` holds what the parent knows, so that configs need not repeat it.
    """
    return registry.build({"_scope_": "mmdet", **supplied, **cfg})

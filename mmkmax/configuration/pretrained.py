"""A model's config without the pretrained weights that a checkpoint is about to replace."""

import re
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from inspect import signature
from typing import Any

from mmengine.config import ConfigDict
from mmengine.registry import MODELS


def without_pretrained(model: ConfigDict, scope: str | None) -> ConfigDict:
    """A copy that builds the same network, and reads no file or address while doing so."""
    model = deepcopy(model)
    _strip(model, scope)
    return model


def named_backbones(part: Any) -> Iterator[ConfigDict]:
    """The configs of the backbones that are read from the Hub or a folder, at any depth."""
    if isinstance(part, dict) and "HubBackbone" in str(part.get("type")):
        yield part
    elif isinstance(part, dict | list | tuple):
        for inner in part.values() if isinstance(part, dict) else part:
            yield from named_backbones(inner)


def use_architectures(model: ConfigDict, recorded: Iterable[Mapping[str, Any]]) -> None:
    """Build each backbone as a checkpoint records it, if it does, so that its name is not read."""
    by_name = {one.get("name"): one for one in recorded}
    for backbone in named_backbones(model):
        if "name" in backbone and str(backbone["name"]) in by_name:
            backbone["architecture"] = by_name[str(backbone.pop("name"))]


def _strip(part: Any, scope: str | None) -> None:
    if isinstance(part, list | tuple):
        for item in part:
            _strip(item, scope)
    if not isinstance(part, dict):
        return
    scope = part.get("_scope_", scope)
    if init_cfg := part.get("init_cfg"):
        steps = [init_cfg] if isinstance(init_cfg, dict) else init_cfg
        if any("checkpoint" in step for step in steps):
            part["init_cfg"] = [step for step in steps if "checkpoint" not in step] or None
    if isinstance(part.pop("pretrained", None), bool):  # otherwise a file or an address
        part["pretrained"] = False
    if "model_name" in part:  # timm's
        part.pop("checkpoint_path", None)
        part["model_name"] = _built_in_name(part["model_name"])
    for key, inner in part.items():
        if key == "backbone" and isinstance(inner, dict) and _downloads_unasked(inner, scope):
            inner["pretrained"] = False
        _strip(inner, scope)


def _downloads_unasked(backbone: dict[str, Any], scope: str | None) -> bool:
    """Whether `pretrained` is True by default, as in MMSegmentation's `TIMMBackbone`."""
    with MODELS.switch_scope_and_registry(backbone.get("_scope_", scope)) as registry:
        kind = backbone.get("type")
        kind = registry.get(kind) if isinstance(kind, str) else kind
    options = (signature(base.__init__).parameters for base in getattr(kind, "__mro__", ()))
    return next((one["pretrained"].default for one in options if "pretrained" in one), None) is True


def _built_in_name(name: Any) -> Any:
    """timm's own name for a model, under which it need not fetch a description from the Hub."""
    if own := re.fullmatch(r"hf[-_]hub:timm/(.+)", str(name)):
        import timm

        if own[1] in timm.list_pretrained():
            return own[1]
    return name

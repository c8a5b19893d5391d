"""A pretrained backbone, by its name, in place of the base's."""

from collections.abc import Iterator, Mapping
from typing import Any

import torch
from mmengine.config import Config
from mmengine.registry import MODELS

from mmkmax.configuration.loading import kmax_head, scope_of
from mmkmax.configuration.pipelines import step_name
from mmkmax.configuration.pretrained import without_pretrained
from mmkmax.errors import InputError
from mmkmax.fitting.plan import Choice
from mmkmax.models.backbones.hub import HubBackbone

_SIDE = 64  # of the image on which a backbone shows its maps


def backbone_choices(cfg: Config, name: str) -> list[Choice]:
    """The settings that put the backbone of this name in the config's model."""
    new, own = HubBackbone(name), cfg.model.backbone  # so that a wrong name fails now
    reason = f"in place of {own.get('name') or step_name(own)}"
    if step_name(own) == "GuidedBackbone":
        if not new.is_plain:
            raise InputError(f"{name}: the base's `GuidedBackbone` needs a plain ViT")
        return [Choice("model.backbone.vit.name", name, f"in place of {own.vit.get('name')}")]
    whole: dict[str, Any] = dict(_delete_=True, type="HubBackbone", name=name)
    if stages := own.get("stages"):
        if new.is_plain:
            raise InputError(f"{name}: a plain ViT suits the base kmax-deeplab_dinov2-s_small")
        return [Choice("model.backbone", whole | dict(stages=stages), reason)]
    if not (head := kmax_head(cfg)):
        reason += ", with none of its layers frozen or dilated"
        return [Choice("model.backbone", whole, reason), *_for_baseline(cfg, name, new)]
    count = len(cfg.model[head].get("in_channels", ()))
    indices = cfg.model[head].get("pixel_decoder", {}).get("in_index") or range(count)[::-1]
    key = f"model.{head}.pixel_decoder.in_index"
    fewer = Choice(key, [max(index - 1, 0) for index in indices], "it has no map at the stride 2")
    return [Choice("model.backbone", whole, reason), *([fewer] if count > 4 else [])]


def _for_baseline(cfg: Config, name: str, new: HubBackbone) -> Iterator[Choice]:
    """Tell a stock model the new backbone's widths and normalisation, as ours ask for them."""
    if new.is_plain:
        raise InputError(f"{name}: a plain ViT gives one map, and a stock model takes four")
    if "Decay" in cfg.optim_wrapper.get("constructor", ""):
        raise InputError(f"{cfg.filename}: its rates by layer are for its own backbone alone")
    widths = dict(zip(_own_widths(cfg), new.out_channels))
    readers = ["neck"] if cfg.model.get("neck") else [k for k in cfg.model if k.endswith("_head")]
    for key in readers:
        for place, value in _with_widths(cfg.model[key], f"model.{key}", widths):
            yield Choice(place, value, "the new backbone's widths")
    wanted = dict(mean=new.mean, std=new.std)
    preprocessor = cfg.model.get("data_preprocessor") or {}
    for key, values in wanted.items():
        if (values := [round(one, 3) for one in values]) != list(preprocessor.get(key) or ()):
            yield Choice(f"model.data_preprocessor.{key}", values, "as the backbone was trained")
    if not preprocessor.get("bgr_to_rgb"):
        yield Choice("model.data_preprocessor.bgr_to_rgb", True, "as the backbone was trained")
    if cfg.model.get("pretrained"):
        yield Choice("model.pretrained", None, "those weights were the old backbone's")


def _own_widths(cfg: Config) -> list[int]:
    """Measure the widths of a stock backbone's maps, which it does not state."""
    settings = without_pretrained(cfg.model, scope_of(cfg)).backbone
    backbone = MODELS.build({"_scope_": scope_of(cfg), **settings})
    backbone.eval()
    try:
        with torch.no_grad():
            shapes = [one.shape for one in backbone(torch.zeros(2, 3, _SIDE, _SIDE))]
    except (RuntimeError, AssertionError, AttributeError):  # it takes one size, or gives no maps
        shapes = []
    widths = [shape[1] for shape in shapes]
    if len(widths) != 4 or len({*widths}) != 4 or shapes[0][-1] != _SIDE // 4:
        raise InputError(
            f"{cfg.filename}: its {step_name(settings)} cannot be replaced, since the model does "
            "not take four maps that start at the stride 4"
        )
    return widths


def _with_widths(part: Any, path: str, widths: Mapping[int, int]) -> Iterator[tuple[str, Any]]:
    """The settings that take the backbone's widths, each with its new value.

    A single width is the backbone's only in a layer that picks its map by `in_index`.
    """
    if isinstance(part, list | tuple):
        for index, inner in enumerate(part):
            yield from _with_widths(inner, f"{path}.{index}", widths)
    for key, value in part.items() if isinstance(part, dict) else ():
        if not key.endswith("in_channels"):
            yield from _with_widths(value, f"{path}.{key}", widths)
        elif isinstance(value, list | tuple) and {*value} <= widths.keys():
            yield f"{path}.{key}", [widths[one] for one in value]
        elif isinstance(value, int) and "in_index" in part and value in widths:
            yield f"{path}.{key}", widths[value]

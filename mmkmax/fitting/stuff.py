"""Settings for small and thin stuff, and for data that has no things."""

from collections.abc import Mapping
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.pipelines import step_name
from mmkmax.errors import InputError
from mmkmax.fitting.plan import Choice
from mmkmax.fitting.profile import Profile
from mmkmax.models.task_modules import MaskWiseMerger

_VOTING_HEADS = "SeededHead", "SeededKMeansHead"
_CLASS_HEAD, _UPSCALE = "PixelClassHead", "model.head.upscale"
_SHARED_SETTINGS = "in_channels", "pixel_decoder", "loss_pixels", "bn_momentum", "loss_zoom"
_CELL = 4  # the pixels across one cell of a head's last stage
_LOSS, _MARGIN = "PixelClassLoss", 4
_THIN_SCORE = 0.2


def _fineness(data: Profile, scale: float) -> int:
    """How many times finer than a head's cells the thinnest stuff needs its output: 1, 2 or 4."""
    cells = data.thinnest.width * scale / _CELL if data.thinnest else 2
    return 1 if cells >= 2 else 2 if cells >= 1 else 4


def _keeps_votes(data: Profile, options: Mapping[str, Any]) -> bool:
    """Whether there are things to vote for, or an option that only a head with votes takes."""
    asked = [key.split(".")[2:] for key in options if f"{key}.".startswith("model.head.")]
    settings = *_SHARED_SETTINGS, "upscale"
    return data.has_things or any(not key or key[0] not in settings for key in asked)


def head_choices(
    cfg: Config, data: Profile, scale: float, options: Mapping[str, Any]
) -> list[Choice]:
    """Fit a seeded head to thin stuff, and leave out its votes where there are no things."""
    head, fineness = cfg.model.get("head"), _fineness(data, scale)
    if not head or (name := step_name(head)) not in (*_VOTING_HEADS, _CLASS_HEAD):
        return []
    if name == _CLASS_HEAD and data.has_things:
        raise InputError(
            f"{cfg.filename}: its `{name}` tells no objects apart, and this data has things; "
            "give one of the shipped bases as `--base`"
        )
    has_votes, choices = name != _CLASS_HEAD and _keeps_votes(data, options), []
    if name != _CLASS_HEAD and not has_votes:
        shared = {key: head[key] for key in _SHARED_SETTINGS if key in head}
        reason = "no class is a thing, so it needs no votes or clustering"
        choices.append(Choice("model.head", dict(type=_CLASS_HEAD, **shared), reason))
    if not data.thinnest or fineness == 1:
        return choices + ([Choice(_UPSCALE, 1, "no stuff is thin")] if "upscale" in head else [])
    thin = f"{data.thinnest.name!r} is thin"
    if has_votes:
        zoom = max(fineness, head.get("loss_zoom", 1))
        choices.append(Choice("model.head.loss_zoom", zoom, f"{thin}, so the loss looks closer"))
    else:
        upscale = head.upscale if _UPSCALE in options and head.upscale in (1, 2, 4) else fineness
        choices.append(Choice(_UPSCALE, upscale, f"{thin}, so the output is finer"))
        choices.append(Choice("model.head.loss_zoom", _CELL // upscale, "to the input's size"))
    if head.loss_pixels.get("margin", 0) < _MARGIN and step_name(head.loss_pixels) == _LOSS:
        choices.append(Choice("model.head.loss_pixels.margin", _MARGIN, "so it does not swell"))
    return choices


def merger_choices(cfg: Config, data: Profile, scale: float) -> list[Choice]:
    """Ease any of the merger's limits that would drop the data's small or thin segments.

    A merger that takes each pixel's class, as it does without things, has no such limits.
    """
    merger, choices = cfg.model.get("merger"), []
    if not merger or step_name(merger) != "MaskWiseMerger":
        return []
    if not data.has_things and merger.get("pixel_wise") is not False:
        return []
    for kind, area in data.small_areas.items():
        key, area = f"min_{kind}_area", area * scale**2
        if merger.get(key, 0) > area / 2:
            reason = f"half the area of a small {kind} segment, at the input's size"
            choices.append(Choice(f"model.merger.{key}", int(area / 2), reason))
    if data.thinnest and _fineness(data, scale) > 1:
        thin = f"{data.thinnest.name!r} is thin"
        if merger.get("pixel_threshold", MaskWiseMerger.pixel_threshold) < 0.5:
            reason = f"{thin}, and below this its neighbours would claim its pixels too"
            choices.append(Choice("model.merger.pixel_threshold", 0.5, reason))
        if merger.get("stuff_threshold", MaskWiseMerger.stuff_threshold) > _THIN_SCORE:
            reason = f"{thin}, so its mask is seldom sure"
            choices.append(Choice("model.merger.stuff_threshold", _THIN_SCORE, reason))
    return choices

"""Settings for small and thin stuff, and for data that has no things."""

from collections.abc import Mapping
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.pipelines import step_name
from mmkmax.fitting.plan import Choice
from mmkmax.fitting.profile import Profile

_VOTING_HEADS = "SeededHead", "SeededKMeansHead"
_SHARED_SETTINGS = "in_channels", "pixel_decoder", "loss_pixels", "bn_momentum", "loss_zoom"
_CELL = 4  # the pixels across one cell of a head's last stage
_LOSS, _MARGIN = "PixelClassLoss", 4
_THIN_THRESHOLDS = dict(pixel_threshold=0.5, stuff_threshold=0.2)


def _fineness(data: Profile, scale: float) -> int:
    """How many times finer than a head's cells the thinnest stuff needs its output: 1, 2 or 4."""
    cells = data.thinnest.width * scale / _CELL if data.thinnest else 2
    return 1 if cells >= 2 else 2 if cells >= 1 else 4


def head_choices(
    cfg: Config, data: Profile, scale: float, options: Mapping[str, Any]
) -> list[Choice]:
    """Fit a seeded head to thin stuff, and leave out its votes where there are no things."""
    head, fineness = cfg.model.get("head"), _fineness(data, scale)
    if not head or step_name(head) not in _VOTING_HEADS:
        return []
    asked = [key.split(".")[2:] for key in options if f"{key}.".startswith("model.head.")]
    has_votes = data.has_things or any(not key or key[0] not in _SHARED_SETTINGS for key in asked)
    thin, choices = f"{data.thinnest and data.thinnest.name!r} is thin", []
    if not has_votes:
        shared = {key: head[key] for key in _SHARED_SETTINGS if key in head}
        reason = "no class is a thing, so it needs no votes or clustering"
        choices.append(Choice("model.head", dict(type="PixelClassHead", **shared), reason))
    if fineness == 1:
        return choices
    if has_votes:
        zoom = max(fineness, head.get("loss_zoom", 1))
        choices.append(Choice("model.head.loss_zoom", zoom, f"{thin}, so the loss looks closer"))
    else:
        choices.append(Choice("model.head.upscale", fineness, f"{thin}, so the output is finer"))
        choices.append(Choice("model.head.loss_zoom", _CELL // fineness, "to the input's size"))
    if head.loss_pixels.get("margin", 0) < _MARGIN and step_name(head.loss_pixels) == _LOSS:
        choices.append(Choice("model.head.loss_pixels.margin", _MARGIN, "so it does not swell"))
    return choices


def merger_choices(cfg: Config, data: Profile, scale: float) -> list[Choice]:
    """Lower any of the merger's limits that would drop the data's small or thin segments.

    Without things, the merger takes each pixel's class and has no such limits.
    """
    merger, choices = cfg.model.get("merger", {}), []
    if not data.has_things or not merger or step_name(merger) != "MaskWiseMerger":
        return []
    for kind, area in data.small_areas.items():
        key, area = f"min_{kind}_area", area * scale**2
        if merger.get(key, 0) > area / 2:
            reason = f"half the area of a small {kind} segment, at the input's size"
            choices.append(Choice(f"model.merger.{key}", int(area / 2), reason))
    if data.thinnest and _fineness(data, scale) > 1:
        reason = f"{data.thinnest.name!r} is thin, so its mask is seldom sure"
        for key, value in _THIN_THRESHOLDS.items():
            if merger.get(key) != value:
                choices.append(Choice(f"model.merger.{key}", value, reason))
    return choices

"""How much of the training set a `GuidedBackbone`'s ViT can afford to see."""

import math
from collections.abc import Mapping
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.input import stated_values
from mmkmax.configuration.pipelines import trained_flips
from mmkmax.fitting.plan import Choice, Limits
from mmkmax.fitting.profile import Profile
from mmkmax.inference.input_spec import InputSpec
from mmkmax.structures.sizes import flip_axes

_SEES_FLIPS, _STRIDE = "model.backbone.sees_flips", "model.backbone.vit.stride"
_FINEST_STRIDE, _USUAL_STRIDE, _COARSEST_STRIDE = 10, 16, 32
_MOST_FINE_TOKENS = 1000  # of one image, at a stride under the usual one; prediction pays for them


def vit_choices(cfg: Config, data: Profile, limits: Limits, spec: InputSpec) -> list[Choice]:
    """Choose the ViT's stride, and whether it sees each mirror image."""
    if not limits.max_tokens or "vit" not in cfg.model.get("backbone", ()):
        return []
    scale = data.scale_to(spec.size or data.size, spec.zoom)
    area = scale**2 * data.images * math.prod(data.size) / limits.max_tokens  # for each token
    mirrors = 2 ** (len(trained_flips(cfg)) + any(stated_values(cfg, "transpose")))
    choices = []
    if mirrors > 1 and data.has_sides:
        choices = [Choice(_SEES_FLIPS, True, "since a mirror image swaps left and right classes")]
    elif mirrors > 1 and area * mirrors <= _USUAL_STRIDE**2:
        choices = [Choice(_SEES_FLIPS, True, "there is time for the ViT to see each mirror image")]
    if cfg.model.backbone.get("sees_flips", bool(choices)):
        area *= mirrors
    one_image = min(math.prod(spec.size or data.size) / _MOST_FINE_TOKENS, _USUAL_STRIDE**2)
    stride = math.ceil(math.sqrt(max(area, one_image)))
    stride = min(max(stride, _FINEST_STRIDE), _COARSEST_STRIDE)
    reason = "as fine as lets the ViT's one pass over the images take minutes"
    if stride != _USUAL_STRIDE:
        choices.append(Choice(_STRIDE, stride, reason))
    return choices


def vit_work(cfg: Config, chosen: Mapping[str, Any]) -> float:
    """The ViT's work in a prediction, over that of one pass at the usual stride."""
    passes = len(flip_axes(cfg.model.get("flips", ()))) if chosen.get(_SEES_FLIPS) else 1
    return passes * max(1, _USUAL_STRIDE / chosen.get(_STRIDE, _USUAL_STRIDE)) ** 2

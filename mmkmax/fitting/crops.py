"""For a base that trains on small crops of the images that it is later given whole."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from mmengine.config import Config

from mmkmax.configuration.input import stated_values
from mmkmax.errors import InputError
from mmkmax.fitting.plan import Choice, asked
from mmkmax.fitting.profile import Profile
from mmkmax.inference.input_spec import InputSpec
from mmkmax.structures.sizes import Size, nearest_side

_THINGS_ACROSS = 2.5  # a crop must show where a thing ends and its neighbour begins
_MOST_GROWTH = 1.6  # of the base's crop, along a side
_LEAST_BATCH = 4


class Step(NamedTuple):
    """What one training step sees."""

    crop: Size
    batch: int
    work: float = 1  # over that of the base's own step


def fitted_step(
    cfg: Config, data: Profile, spec: InputSpec, options: Mapping[str, Any]
) -> tuple[Step, list[Choice]]:
    """Choose the crop and the batch. Where things are large, one grows and the other shrinks."""
    size, own_batch = spec.size or data.size, cfg.train_dataloader.batch_size
    if not all(type(count) is int and count > 0 for count in (own_batch, cfg.train_cfg.max_iters)):
        raise InputError("`train_dataloader.batch_size` and `train_cfg.max_iters` must be counts")
    if not (own := next(filter(None, stated_values(cfg, "crop")), None)):
        return Step(size, own_batch), []
    if choice := asked("crop", cfg, options):
        return Step(_within(own, size), own_batch), [choice]
    wanted = _THINGS_ACROSS * (data.thing_side or 0) * data.scale_to(size, spec.zoom)
    crop = _within(
        [nearest_side(min(max(wanted, side), _MOST_GROWTH * side)) for side in own], size
    )
    if (growth := math.prod(crop) / math.prod(own)) <= 1:
        return Step(crop, own_batch), []
    key = "train_dataloader.batch_size"
    batch = options.get(key, min(own_batch, max(_LEAST_BATCH, round(own_batch / growth))))
    choices = [Choice("crop", crop, "enlarged for large things"), Choice(key, batch, "to suit it")]
    return Step(crop, batch, growth * batch / own_batch), choices


def _within(crop: Any, size: Size) -> Size:
    return min(crop[0], size[0]), min(crop[1], size[1])

"""Settings that suit a dataset, each with its reason."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mmengine.config import Config

from mmkmax.configuration.loading import dataset_configs, is_kmax, is_panoptic_kmax, is_semantic
from mmkmax.configuration.places import (
    Place,
    is_size,
    paste_places,
    size_places,
    zoom_places,
)
from mmkmax.datasets.transforms import ResizeToFit
from mmkmax.errors import InputError
from mmkmax.fitting.profile import Profile
from mmkmax.inference.input_spec import InputSpec
from mmkmax.structures.sizes import flip_axes, nearest_side
from mmkmax.structures.tiles import tiles_of

_LEAST_PIXELS = 65 * 97
_LEAST_ZOOM = 1.3  # for less, tiles are not worth their seams
_MOST_QUERIES = 512
_CHECKPOINTS = 8
_VALIDATION_SHARE = 0.1  # of a run, at most
_MERGING_COST = 0.6  # of a tile, with its scoring, over the time of training on a crop
_ASKED = "as you asked"


class Choice(NamedTuple):
    key: str  # as for `--cfg-options`
    value: Any
    reason: str


@dataclass
class Limits:
    """What a base allows, under its key `fitting`.

    Args:
        epochs: Passes over the training set. The paper makes 81 over COCO.
        min_steps, max_steps: By default no more than the base's own.
        object_side: The size grows until a typical thing is this many pixels across...
        max_pixels: ...but no further than this; by default the base's own. Then come tiles.
        paste_passes: A run of fewer passes does without copy-paste, as it cannot yet overfit.
        validation_cost: The network's time for a tile, over that of training on a crop.
    """

    epochs: float = 80
    min_steps: int = 2000
    max_steps: int | None = None
    object_side: float = 16
    max_pixels: int | None = None
    paste_passes: float = 0
    validation_cost: float = 0.35


def fit(cfg: Config, data: Profile, options: Mapping[str, Any]) -> list[Choice]:
    """`cfg` has the user's `options` in it already, and they are left as they are."""
    score = "mIoU" if is_semantic(cfg) else "PQ"
    limits, choices = Limits(**cfg.get("fitting", {})), []
    zoom = _asked("zoom", zoom_places(cfg), options)
    if is_kmax(cfg) and (sized := [one for one in size_places(cfg) if is_size(one.value)]):
        size = _asked("size", sized, options) or _size(cfg, data, limits)
        choices += [size, *_thin_crops(cfg, size.value), *_queries(cfg, data)]
        choices += _instances(cfg, data)
        if not zoom and size.reason != _ASKED and _may_tile(cfg, options):
            zoom = _tiles(data, size.value, limits)
    choices += [zoom] if zoom else []
    if cfg.train_cfg.get("type") == "ResumableTrainLoop":
        choices += _schedule(
            cfg, data, limits, options, _validation_work(cfg, data, limits, choices)
        )
    if cfg.default_hooks.get("checkpoint") and not cfg.default_hooks.checkpoint.get("save_best"):
        choices.append(Choice("default_hooks.checkpoint.save_best", score, "keeps the best one"))
    return overruled(choices, options)


def overruled(choices: Sequence[Choice], options: Mapping[str, Any]) -> list[Choice]:
    return [
        Choice(key, options[key], _ASKED) if key in options else Choice(key, *rest)
        for key, *rest in choices
        if not any(key.startswith(f"{option}.") for option in options)
    ]


def _asked(name: str, places: list[Place], options: Mapping[str, Any]) -> Choice | None:
    """A model must be tested as it was trained, so an option for any one place sets them all."""
    for place in places:
        if name in options or any(f"{place.path}.".startswith(f"{key}.") for key in options):
            return Choice(name, place.form(place.value), _ASKED)  # a form is its own inverse
    return None


def _size(cfg: Config, data: Profile, limits: Limits) -> Choice:
    (height, width), budget = data.size, cfg.size[0] * cfg.size[1]
    pixels = max(min(budget, height * width), _LEAST_PIXELS)
    why = "with the base's number of pixels" if pixels == budget else "near their own size"
    if data.thing_side:
        wanted = height * width * (limits.object_side / data.thing_side) ** 2
        if (larger := min(wanted, max(limits.max_pixels or 0, budget))) > pixels:
            pixels, why = larger, "enlarged for small objects"
    scale = math.sqrt(pixels / (height * width))
    size = tuple(nearest_side(side * scale) for side in (height, width))
    reason = f"the shape of the images (about {width}×{height}), {why}"
    if data.thing_side:
        side = data.thing_side * min(size[0] / height, size[1] / width)
        reason += f"; a typical thing is then {side:.0f} pixels across"
    return Choice("size", size, reason)


def _may_tile(cfg: Config, options: Mapping[str, Any]) -> bool:
    """Not if that would replace a step for which the user has options."""
    places = zoom_places(cfg)
    replaced = tuple(one.path.removesuffix("zoom") for one in places if "scale" in one.holder)
    return bool(places) and not any(key.startswith(replaced) for key in options)


def _tiles(data: Profile, size: tuple[int, ...], limits: Limits) -> Choice | None:
    """Where things are still too small, though never beyond the images' own pixels."""
    if not data.thing_side:
        return None
    fit = min(size[0] / data.size[0], size[1] / data.size[1])
    zoom = round(min(1, limits.object_side / data.thing_side) / fit, 2)
    step = 1 - ResizeToFit.overlap
    covered = round(0.99 + step * ((zoom - 1) // step), 2)  # by one row and column of tiles fewer
    zoom = covered if zoom < 1.1 * covered else zoom
    side = zoom * fit * data.thing_side
    reason = f"tiles of that size, in which a typical thing is {side:.0f} pixels"
    return Choice("zoom", zoom, reason) if zoom >= _LEAST_ZOOM else None


def _thin_crops(cfg: Config, size: tuple[int, ...]) -> list[Choice]:
    old = dataset_configs(cfg.train_dataloader.dataset)[0].get("min_labelled_pixels", 0)
    new = size[0] * size[1] // 400  # the paper's share of a 1281×1281 crop
    key = "train_dataloader.dataset.min_labelled_pixels"
    return [Choice(key, new, "in step with the size")] if new < old else []


def _queries(cfg: Config, data: Profile) -> list[Choice]:
    """Never fewer than the base's, whose checkpoints then still fit."""
    head, most = (
        ("head", data.most_segments)
        if is_panoptic_kmax(cfg)
        else ("decode_head", data.most_classes)
    )
    own = cfg.model[head].cluster_decoder.get("num_queries", 128)
    count = own if most <= own else min(_with_room(most), max(own, _MOST_QUERIES))
    reason = f"an image has up to {most} segments" + ", but the base allows no more" * (
        count < most
    )
    return [Choice(f"model.{head}.cluster_decoder.num_queries", count, reason)]


def _instances(cfg: Config, data: Profile) -> list[Choice]:
    count = _with_room(data.most_segments)
    if not is_panoptic_kmax(cfg) or count <= cfg.model.merger.get("max_instances", 100):
        return []
    return [Choice("model.merger.max_instances", count, "so that no instance is dropped")]


def _with_room(count: int) -> int:
    """For images that are fuller than any in the training set."""
    return 16 * math.ceil(1.1 * count / 16)


def _validation_work(
    cfg: Config, data: Profile, limits: Limits, choices: Sequence[Choice]
) -> float:
    """The number of training crops that take as long. A tile has as many pixels as a crop."""
    chosen, spec = {key: value for key, value, _ in choices}, InputSpec.of(cfg)
    size, zoom = chosen.get("size", spec.size or data.size), chosen.get("zoom", spec.zoom)
    scale = 1 if zoom == "native" else zoom * min(size[0] / data.size[0], size[1] / data.size[1])
    resized = [max(1, round(scale * side)) for side in data.size]
    tiles = tiles_of(resized, resized, size, spec.overlap)
    views = len(flip_axes(cfg.model.get("flips", ())))
    return data.val_images * len(tiles) * (limits.validation_cost * views + _MERGING_COST)


def _validation(steps: int, interval: int, share: float) -> Choice:
    """At some of the checkpoints. `share` is one validation's time over that of all the steps."""
    spacings = range(interval, steps, interval)
    fitting = (one for one in spacings if math.ceil(steps / one) * share <= _VALIDATION_SHARE)
    spacing = next(fitting, steps)
    reason = (
        f"{math.ceil(steps / spacing)} validation(s), since more would take over a tenth of the run"
    )
    if spacing == interval:
        reason = "at each checkpoint"
    elif share > _VALIDATION_SHARE:
        reason = "only at the end, as even that adds over a tenth to the run"
    return Choice("train_cfg.val_interval", spacing, reason)


def _schedule(
    cfg: Config, data: Profile, limits: Limits, options: Mapping[str, Any], validation: float
) -> list[Choice]:
    """One validation takes as long as training on `validation` crops."""
    batch = cfg.train_dataloader.batch_size
    if not all(type(count) is int and count > 0 for count in (batch, cfg.train_cfg.max_iters)):
        raise InputError("`train_dataloader.batch_size` and `train_cfg.max_iters` must be counts")
    most = limits.max_steps or cfg.train_cfg.max_iters
    steps = min(max(100 * round(limits.epochs * data.images / batch / 100), limits.min_steps), most)
    steps = options.get("train_cfg.max_iters", steps)
    # A checkpoint must fall between two updates.
    update = cfg.optim_wrapper.get("accumulative_counts", 1)
    interval = update * max(1, math.ceil(steps / _CHECKPOINTS / update))
    passes = steps * batch / data.images
    reason = f"{passes:,.0f} passes over {data.images:,} image(s), {batch} a step"
    choices = [
        Choice("train_cfg.max_iters", steps, reason),
        _validation(steps, interval, validation / (steps * batch)),
    ]
    if cfg.default_hooks.get("checkpoint"):
        choices.append(
            Choice("default_hooks.checkpoint.interval", interval, "an eighth of the run")
        )
    if isinstance(cfg.param_scheduler, dict) and "warmup" in cfg.param_scheduler:
        warmup = max(1, min(cfg.param_scheduler["warmup"], steps // 20))
        choices.append(Choice("param_scheduler.warmup", warmup, "at most a twentieth of the run"))
    return choices + (_without_paste(cfg, options) if passes < limits.paste_passes else [])


def _without_paste(cfg: Config, options: Mapping[str, Any]) -> list[Choice]:
    places = paste_places(cfg)
    choice = Choice("copy_paste", 0.0, "too few passes to overfit")
    return [_asked("copy_paste", places, options) or choice] if places else []

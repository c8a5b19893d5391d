"""Settings that suit a dataset, each with its reason."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.input import has_steps
from mmkmax.configuration.loading import is_semantic, kmax_head
from mmkmax.configuration.parts import dataset_configs, parts_of
from mmkmax.datasets.transforms import ResizeToFit
from mmkmax.fitting.crops import fitted_step
from mmkmax.fitting.plan import ASKED, Choice, Limits, asked, overruled
from mmkmax.fitting.profile import Profile
from mmkmax.fitting.schedule import schedule
from mmkmax.fitting.stuff import head_choices, merger_choices
from mmkmax.fitting.vit import vit_choices, vit_work
from mmkmax.inference.input_spec import InputSpec
from mmkmax.structures.sizes import nearest_side

_LEAST_PIXELS = 65 * 97
_LEAST_ZOOM = 1.3  # for less, tiles are not worth their seams
_MOST_QUERIES = 512
_MOST_SWELLING = 4  # of things beyond `object_side`, for the sake of thin stuff
_MIXED_SIZES = 1.5
_THIN = "thin stuff"


def fit(cfg: Config, data: Profile, options: Mapping[str, Any]) -> list[Choice]:
    """Choose the size, the queries and the schedule. `cfg` has the `options`, which stay."""
    score = "mIoU" if is_semantic(cfg) or not data.has_things else "PQ"
    limits, choices = Limits(**cfg.get("fitting", {})), []
    zoom = asked("zoom", cfg, options)
    if kmax_head(cfg) and "size" in cfg and has_steps(cfg, "size"):
        size = asked("size", cfg, options) or _size(cfg, data, limits)
        choices += [size, *_thin_crops(cfg, size.value)]
        if not zoom and size.reason != ASKED and _may_tile(cfg, options):
            zoom = _tiles(data, size.value, limits)
    if zoom:
        choices.append(zoom)
    chosen, spec = {key: value for key, value, _ in choices}, InputSpec.of(cfg)
    spec = replace(
        spec, size=chosen.get("size", spec.size or data.size), zoom=chosen.get("zoom", spec.zoom)
    )
    if "size" in chosen:
        scale = data.scale_to(chosen["size"], spec.zoom)
        head = head_choices(cfg, data, scale, options)
        if all(one.key != "model.head" for one in head):  # or it has no queries
            head += _queries(cfg, data) + _instances(cfg, data)
        choices += head + merger_choices(cfg, data, scale)
    choices += vit_choices(cfg, data, limits, spec)
    limits.vit_cost *= vit_work(cfg, {key: value for key, value, _ in choices} | dict(options))
    if cfg.train_cfg.get("type") == "ResumableTrainLoop":
        step, step_choices = fitted_step(cfg, data, spec, options)
        choices += step_choices + schedule(cfg, data, limits, options, spec, step)
    if limits.optimizer and cfg.optim_wrapper.get("optimizer", {}).get("type") == "AdamW":
        reason = "it needs fewer steps than AdamW"
        choices.append(Choice("optim_wrapper.optimizer.type", limits.optimizer, reason))
    if cfg.default_hooks.get("checkpoint") and not cfg.default_hooks.checkpoint.get("save_best"):
        choices.append(Choice("default_hooks.checkpoint.save_best", score, "keeps the best one"))
    return overruled(choices, options)


def _wanted_scale(data: Profile, limits: Limits) -> tuple[float, str]:
    """Give the factor on a typical image that its things and its stuff need, and for which."""
    for_things = limits.object_side / data.thing_side if data.thing_side else 0.0
    for_stuff = min(1.0, limits.stuff_width / data.thinnest.width) if data.thinnest else 0.0
    if for_things:  # they must still fit in a crop, and that stuff may be gaps between polygons
        for_stuff = min(for_stuff, _MOST_SWELLING * for_things)
    return (for_stuff, _THIN) if for_stuff > for_things else (for_things, "small objects")


def _widths(data: Profile, limits: Limits, scale: float) -> list[str]:
    """Say how many pixels a typical thing, and any thin stuff, has at this scale."""
    said = [f"a typical thing is {data.thing_side * scale:.0f}"] if data.thing_side else []
    if data.thinnest and (width := data.thinnest.width * scale) < 2 * limits.stuff_width:
        said.append(f"{data.thinnest.name!r} is {width:.1f}")
    return [f"{' and '.join(said)} pixels across"] if said else []


def _size(cfg: Config, data: Profile, limits: Limits) -> Choice:
    (height, width), budget = data.size, cfg.size[0] * cfg.size[1]
    pixels = max(min(budget, height * width), _LEAST_PIXELS)
    why = "with the base's number of pixels" if pixels == budget else "near their own size"
    wanted, cause = _wanted_scale(data, limits)
    if (larger := min(height * width * wanted**2, max(limits.max_pixels or 0, budget))) > pixels:
        pixels, why = larger, f"enlarged for {cause}"
    scale = math.sqrt(pixels / (height * width))
    size = tuple(nearest_side(side * scale) for side in (height, width))
    reason = f"the shape of the images (about {width}×{height}), {why}"
    return Choice("size", size, "; ".join([reason, *_widths(data, limits, data.scale_to(size))]))


def _may_tile(cfg: Config, options: Mapping[str, Any]) -> bool:
    """Whether a zoom can be set without replacing a step for which the user has options."""
    replaced = tuple(part.path("") for part in parts_of(cfg) if part.name == "RandomResize")
    return has_steps(cfg, "zoom") and not any(key.startswith(replaced) for key in options)


def _tiles(data: Profile, size: tuple[int, ...], limits: Limits) -> Choice | None:
    """A zoom for what is still too small, though never beyond the images' own pixels."""
    fit, (wanted, cause) = data.scale_to(size), _wanted_scale(data, limits)
    if (wanted, cause) == (1, _THIN) and data.size_ratio > _MIXED_SIZES:
        return Choice("zoom", "native", "the images differ in size, and none may lose thin stuff")
    if (zoom := round(min(1, wanted) / fit, 2)) < _LEAST_ZOOM:
        return None
    step = 1 - ResizeToFit.overlap
    covered = round(0.99 + step * ((zoom - 1) // step), 2)  # by one row and column of tiles fewer
    zoom = covered if zoom < 1.1 * covered else zoom
    reason = ", in which ".join(["tiles of that size", *_widths(data, limits, zoom * fit)])
    return Choice("zoom", zoom, reason)


def _thin_crops(cfg: Config, size: tuple[int, ...]) -> list[Choice]:
    old = dataset_configs(cfg.train_dataloader.dataset)[0].get("min_labelled_pixels", 0)
    new = size[0] * size[1] // 400  # the paper's share of a 1281×1281 crop
    key = "train_dataloader.dataset.min_labelled_pixels"
    return [Choice(key, new, "in step with the size")] if new < old else []


def own_queries(cfg: Config) -> tuple[str, int] | None:
    """The key and the value of the model's number of queries, if its head has that setting."""
    head = kmax_head(cfg)
    if not head or not (decoder := cfg.model[head].get("cluster_decoder")):
        return None
    return f"model.{head}.cluster_decoder.num_queries", decoder.get("num_queries", 128)


def _queries(cfg: Config, data: Profile) -> list[Choice]:
    """A query for each segment, and never fewer than the base's, whose checkpoints still fit."""
    if not (queries := own_queries(cfg)):
        return []
    (key, own), most = queries, data.most_classes if is_semantic(cfg) else data.most_segments
    count = own if most <= own else min(_with_room(most), max(own, _MOST_QUERIES))
    reason = f"an image has up to {most} segments"
    if count < most:
        reason += ", but the base allows no more"
    return [Choice(key, count, reason)]


def _instances(cfg: Config, data: Profile) -> list[Choice]:
    count = _with_room(data.most_segments)
    if "merger" not in cfg.model or count <= cfg.model.merger.get("max_instances", 100):
        return []
    return [Choice("model.merger.max_instances", count, "so that no instance is dropped")]


def _with_room(count: int) -> int:
    """A count with room for images that are fuller than any in the training set."""
    return 16 * math.ceil(1.1 * count / 16)

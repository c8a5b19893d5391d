"""How long to train, and how often to validate."""

import math
from collections.abc import Mapping
from typing import Any

from mmengine.config import Config

from mmkmax.configuration.input import has_steps
from mmkmax.fitting.crops import Step
from mmkmax.fitting.plan import Choice, Limits, asked
from mmkmax.fitting.profile import Profile
from mmkmax.inference.input_spec import InputSpec
from mmkmax.structures.sizes import flip_axes
from mmkmax.structures.tiles import tiles_of

_CHECKPOINTS = 8
_VALIDATION_SHARE = 0.1  # of a run, at most
_MERGING_COST = 0.6  # of a tile, with its scoring, over the time of training on a crop


def _validation_pixels(cfg: Config, data: Profile, limits: Limits, spec: InputSpec) -> float:
    """The number of training pixels that take as long as one validation."""
    size = spec.size or data.size
    resized = [max(1, round(data.scale_to(size, spec.zoom) * side)) for side in data.size]
    pixels = data.val_images * len(tiles_of(resized, resized, size, spec.overlap)) * math.prod(size)
    views = len(flip_axes(cfg.model.get("flips", ())))
    return pixels * (limits.vit_cost + limits.validation_cost * views + _MERGING_COST)


def _validation(steps: int, interval: int, share: float) -> Choice:
    """Choose at which checkpoints to validate. `share` is one validation's time over the run's."""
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


def schedule(
    cfg: Config,
    data: Profile,
    limits: Limits,
    options: Mapping[str, Any],
    spec: InputSpec,
    step: Step,
) -> list[Choice]:
    """Choose the run's length, and the warm-up and the intervals that go with it."""
    batch, most = step.batch, limits.max_steps or cfg.train_cfg.max_iters
    steps = min(max(100 * round(limits.epochs * data.images / batch / 100), limits.min_steps), most)
    if step.work > 1:
        steps = min(steps, 100 * math.ceil(most / step.work / 100))
    validation = _validation_pixels(cfg, data, limits, spec) / math.prod(step.crop)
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
    if passes < limits.paste_passes and has_steps(cfg, "copy_paste"):
        unasked = Choice("copy_paste", 0.0, "too few passes to overfit")
        choices.append(asked("copy_paste", cfg, options) or unasked)
    return choices

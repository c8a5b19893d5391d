"""Refusing settings that count epochs, where they were put on a base that counts steps."""

from collections.abc import Mapping
from typing import Any

from mmengine.runner import Runner

from mmkmax.engine.loop import ResumableTrainLoop
from mmkmax.engine.timed_loop import TimedTrainLoop
from mmkmax.errors import InputError

_USE_STEPS = "This base counts steps: set `train_cfg.max_iters`, and leave its loop as it is"


def refuse_mixed_loop(loop: Any, dataloader: Any) -> None:
    """Refuse the config of a training loop that has settings of both kinds, or would never end."""
    if not isinstance(loop, Mapping) or "max_epochs" not in loop:
        return
    if "max_iters" in loop:
        raise InputError(f"`train_cfg` has both `max_epochs` and `max_iters`. {_USE_STEPS}")
    sampler = dataloader.get("sampler") if isinstance(dataloader, Mapping) else None
    if isinstance(sampler, Mapping) and "InfiniteSampler" in str(sampler.get("type")):
        raise InputError(
            "an epoch never ends with `InfiniteSampler`; set `train_dataloader.sampler.type` to "
            "DefaultSampler, or count steps with `train_cfg.max_iters`"
        )


def refuse_idle_schedulers(runner: Runner) -> None:
    """Refuse a scheduler that waits for the end of an epoch, which our loop never reaches."""
    loop, schedulers = runner.train_loop, runner.param_schedulers
    if isinstance(loop, ResumableTrainLoop) and not isinstance(loop, TimedTrainLoop):
        for scheduler in schedulers if isinstance(schedulers, list) else ():
            if scheduler.by_epoch:
                raise InputError(
                    f"`{type(scheduler).__name__}` counts epochs, but this run counts steps; give "
                    "it `by_epoch=False`, with its times in steps"
                )

"""Training for a number of minutes. The clock, not the count of steps, drives the schedule."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from mmengine.config import Config
from mmengine.dist import broadcast
from mmengine.hooks import CheckpointHook
from mmengine.registry import LOOPS
from mmengine.runner import autocast

from mmkmax.configuration.pipelines import step_name
from mmkmax.engine.loop import ResumableTrainLoop
from mmkmax.engine.stretching import Plan, StretchedSchedule
from mmkmax.errors import InputError

_LOOPS = "EpochBasedTrainLoop", "IterBasedTrainLoop", "ResumableTrainLoop"
_UNKNOWN_STEPS = 10**9
# Shares of the budget.
_LEAST_SPACING = 1 / 8  # of checkpoints, and of validations
_VALIDATIONS = 0.1  # all together, unless the last alone takes more
_SAVINGS = 0.1
_LONGEST_VALIDATION = 1 / 3
_TRIAL = 0.01, 0.05  # the shortest and the longest
_TRIAL_TIMES = 0.05, 0.6


def fit_to_minutes(cfg: Config, minutes: float) -> None:
    """Hand the config's schedule to a `TimedTrainLoop`.

    Args:
        cfg: The whole config, which is changed in place.
        minutes: How long the run is to take.
    """
    if not (isinstance(minutes, int | float) and 0 < minutes < math.inf):
        raise InputError(f"--minutes is {minutes!r}, not a time above 0")
    loop = cfg.get("train_cfg") or {}
    kind = step_name(loop) if "type" in loop else _LOOPS[0]
    if kind == TimedTrainLoop.__name__:  # as in the copy that a run leaves in its folder
        loop["minutes"] = minutes
        return
    schedulers = cfg.get("param_scheduler") or []
    schedulers = [schedulers] if isinstance(schedulers, dict) else list(schedulers)
    if not loop or kind not in _LOOPS or not all("type" in one for one in schedulers):
        raise InputError(
            f"{cfg.filename}: --minutes needs one optimiser, and one of {', '.join(_LOOPS)}"
        )
    cfg.default_hooks = cfg.get("default_hooks") or {}
    saving = dict(type="CheckpointHook") | dict(cfg.default_hooks.get("checkpoint") or {})
    own = {key: loop[key] for key in loop.keys() - {"type", "by_epoch", "dynamic_intervals"}}
    cfg.train_cfg = dict(own, type=TimedTrainLoop.__name__, minutes=minutes, schedulers=schedulers)
    cfg.train_cfg.saving = saving.get("interval", -1), saving.get("by_epoch", True)
    cfg.param_scheduler = []
    cfg.default_hooks.checkpoint = saving | dict(by_epoch=False, save_last=True, save_begin=0)
    cfg.log_processor = dict(cfg.get("log_processor") or {}, by_epoch=False)
    if logger := cfg.default_hooks.get("logger"):
        logger["log_metric_by_epoch"] = False


@LOOPS.register_module()
class TimedTrainLoop(ResumableTrainLoop):
    """Stretches a run that is planned in epochs or steps, so that it ends after `minutes`.

    `max_iters` is then a forecast, renewed at each step. Every decision follows from the first
    process's clock, so all processes make the same ones.

    Args:
        runner: The runner, which builds the loop.
        dataloader: The config of the training data's loader.
        minutes: How long the run is to take, with its validations and checkpoints.
        schedulers, max_epochs, max_iters, val_begin, val_interval: Those of the planned run.
        saving: Its checkpoints' interval, and whether that is in epochs.
    """

    def __init__(
        self,
        runner: Any,
        dataloader: Any,
        minutes: float,
        schedulers: Sequence[Mapping[str, Any]] = (),
        saving: tuple[int, bool] = (-1, False),
        max_epochs: int | None = None,
        max_iters: int | None = None,
        val_begin: int = 1,
        val_interval: int = 1,
    ) -> None:
        super().__init__(runner, dataloader, max_iters=_UNKNOWN_STEPS, val_begin=math.inf)
        length = max_epochs or max_iters
        if not (isinstance(length, int | float) and length >= 1):
            raise InputError(f"`train_cfg` plans {length!r} epochs or steps, so it has no schedule")
        self._max_epochs = max_epochs or 1
        self._plan = Plan(int(length * (len(self.dataloader) if max_epochs else 1)), max_epochs)
        self.minutes, self._budget, self._schedulers = minutes, 60 * minutes, schedulers
        self.progress = 0.0  # the share of the schedule that is done
        self._first_validation = (val_begin - 1) / length
        self._validation_spacing = max(val_interval / length, _LEAST_SPACING)
        share = saving[0] / (self._max_epochs if saving[1] else self._plan.steps)
        self._saving_spacing = max(share, _LEAST_SPACING) if share > 0 else 1
        self._saved_at = self._validated_at = 0.0  # in progress
        self._step_seconds = self._saving_seconds = self._validation_seconds = 0.0
        self._spent_validating = self._spent_saving = 0.0
        self._trial_times = list(_TRIAL_TIMES)

    def prepare(self) -> None:
        """Record the schedule, once the optimiser is built and before resuming changes it."""
        groups = self.runner.optim_wrapper.param_groups
        self._schedule = StretchedSchedule(self._schedulers, groups, self._plan)

    def resume(self, record: Mapping[str, float]) -> None:
        """Take the progress from a checkpoint's record, which may be of another budget or none."""
        done = record["seconds"] / 60
        done = record["progress"] * record["minutes"] if "minutes" in record else done
        self.progress = self._saved_at = self._validated_at = min(done / self.minutes, 1)
        if self.progress == 1:
            self._max_iters = 0

    def _last_step(self) -> None:
        """Give None, since the last step is not known beforehand."""

    def _now(self) -> float:
        seconds = torch.tensor([self.runner.seconds], dtype=torch.float64)
        broadcast(seconds)
        return seconds.item()

    @property
    def _validates(self) -> bool:
        is_short = self._validation_seconds <= _LONGEST_VALIDATION * self._budget
        return self.runner.val_loop is not None and is_short

    def _left(self, now: float) -> float:
        """The seconds for steps, once those for the last checkpoint and validation are kept."""
        kept = self._saving_seconds + self._validation_seconds * self._validates
        return max(self._budget - kept - now, 0)

    def _is_due(self, last: float, spacing: float) -> bool:
        return self.progress // spacing > last // spacing

    def _can_save(self) -> bool:
        """Whether to save now, before the end. A step must have been timed alone first."""
        allowed = _SAVINGS * self._budget * self.progress
        return (
            bool(self._step_seconds)
            and self._is_due(self._saved_at, self._saving_spacing)
            and self._spent_saving + self._saving_seconds <= allowed
        )

    def run(self) -> Any:
        self._max_iters = max(self._max_iters, self.iter)
        self._time = self._now()
        model = super().run()
        self.runner.logger.info(f"Took {self.iter} steps in {self._now() / 60:.1f} minutes")
        return model

    def run_iter(self, data_batch: None) -> None:
        wrapper = self.runner.optim_wrapper
        self._schedule.apply(wrapper.param_groups, self.progress)
        self._follow_epochs()
        update, left = wrapper._accumulative_counts, self._left(self._time)
        if self._step_seconds or not left:
            steps = max(1, round(left / self._step_seconds)) if left else 1
            self._max_iters = update * math.ceil((self.iter + steps) / update)
        is_last = self.iter + 1 == self.max_iters
        self.progress = 1 if is_last else self.progress
        saves = self._can_save() and not (self.iter + 1) % update
        for hook in self.runner.hooks:
            if isinstance(hook, CheckpointHook):
                hook.interval = 1 if saves else -1

        super().run_iter(data_batch)

        seconds = self._now() - self._time
        if saves:
            self._saved_at = self.progress
            self._saving_seconds = max(seconds - self._step_seconds, 0)
            self._spent_saving += self._saving_seconds
        else:  # the first steps are slow, and the load varies
            self._step_seconds += (seconds - self._step_seconds) / (2 if self._step_seconds else 1)
        if left:
            self.progress += (1 - self.progress) * min(seconds / left, 1 - 1e-6)
        self._time += seconds
        if self.runner.val_loop is not None:
            self._validate_if_due(is_last)

    def _follow_epochs(self) -> None:
        """Hooks that act at an epoch of the plan do so at the same share of this run."""
        pipeline = getattr(self.dataloader.dataset, "pipeline", None)
        while self._epoch < min(int(self.progress * self.max_epochs), self.max_epochs - 1):
            self.runner.call_hook("after_train_epoch")
            self._epoch += 1
            self.runner.call_hook("before_train_epoch")
        if getattr(self.dataloader.dataset, "pipeline", None) is not pipeline:
            self._batches.close()  # the workers have copies of the old one
            self._batches = self._load_batches()

    def _validate_if_due(self, is_last: bool) -> None:
        start = self._time
        if is_last and not self._validates:
            message = "Validation would take over a third of the minutes; run `mmkmax test`"
            self.runner.logger.warning(message)
        elif is_last or (self._validation_seconds and self._can_validate()):
            self.runner.val_loop.run()
            self._time, self._validated_at, self._trial_times = self._now(), self.progress, []
            self._validation_seconds = self._time - start
            self._spent_validating += self._validation_seconds
        elif self._trial_times and self.progress >= self._trial_times[0]:
            self._trial_times = [one for one in self._trial_times if one > self.progress]
            self._validation_seconds = self._try_validation()

    def _can_validate(self) -> bool:
        """Whether a validation before the end is due, and leaves the last one enough time."""
        allowed = (_VALIDATIONS * self._budget - self._validation_seconds) * self.progress
        return (
            self.progress >= self._first_validation
            and self._is_due(self._validated_at, self._validation_spacing)
            and self._spent_validating + self._validation_seconds <= allowed
        )

    @torch.no_grad()
    def _try_validation(self) -> float:
        """Forecast a validation's seconds from a few batches, or more if it seemed long."""
        loop, times = self.runner.val_loop, [self._time]
        least, most = (share * self._budget for share in _TRIAL)
        enough = min(max(self._validation_seconds / 5, least), most)
        self.runner.model.eval()
        for batch in loop.dataloader:
            with autocast(enabled=loop.fp16):
                loop.evaluator.process(self.runner.model.val_step(batch), batch)
            times.append(self._now())
            if len(times) > 2 and times[-1] - times[0] > enough:
                break
        for metric in loop.evaluator.metrics:
            getattr(metric, "results", []).clear()
        later = times[len(times) // 2 :]  # the first batches also pay for starting the workers
        self._time, each = times[-1], (later[-1] - later[0]) / max(len(later) - 1, 1)
        return times[-1] - times[0] + each * (len(loop.dataloader) + 1 - len(times))

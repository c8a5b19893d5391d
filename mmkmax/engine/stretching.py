"""A config's schedulers as one curve over a run's progress, however many steps that takes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from mmengine.registry import PARAM_SCHEDULERS

from mmkmax.errors import InputError

_POINTS = 2000
_WARMUP_SHARE = 0.05


class Plan(NamedTuple):
    """The run that a config's schedulers were written for."""

    steps: int
    epochs: int | None  # None if it is counted in steps

    @property
    def epoch_length(self) -> int:
        return self.steps // (self.epochs or 1)


class StretchedSchedule:
    """Gives the schedulers' values at any share of a run.

    It plays them once through the plan, on a stand-in for the optimiser.

    Args:
        configs: Those of the schedulers.
        groups: The optimiser's, with the values that they start from.
        plan: The run that the schedulers were written for.
    """

    def __init__(
        self, configs: Sequence[Mapping[str, Any]], groups: Sequence[dict[str, Any]], plan: Plan
    ) -> None:
        # Stock optimisers have a group for each of hundreds of weights, but few kinds of group.
        settings = [{k: v for k, v in group.items() if _is_numeric(v)} for group in groups]
        kinds = [one for index, one in enumerate(settings) if settings.index(one) == index]
        self._kinds = [kinds.index(one) for one in settings]
        stand_in = torch.optim.Optimizer([dict(x, params=torch.zeros(1)) for x in kinds], kinds[0])
        schedulers = [_built(config, stand_in, plan) for config in configs]
        stand_in._global_step = 0  # type: ignore[attr-defined]  # or they warn of their order
        names = {"lr", "betas", *(one.param_name for one in schedulers)} & kinds[0].keys()

        steps, rows, spacing = [], [], -(-plan.steps // _POINTS)
        for step in range(plan.steps + 1):
            if step % spacing == 0 or step == plan.steps:
                steps.append(step)
                rows.append({key: [one[key] for one in stand_in.param_groups] for key in names})
            ends_epoch = plan.epochs and (step + 1) % plan.epoch_length == 0
            for scheduler in schedulers:
                if ends_epoch or not scheduler.by_epoch:
                    scheduler.step()
        self._curves = {key: np.array([row[key] for row in rows], float) for key in names}

        # A long run's warm-up is so small a share that a short run would have none.
        shares, peak = np.array(steps) / plan.steps, self._curves["lr"].max(1).argmax()
        if 0 < shares[peak] < _WARMUP_SHARE:
            shares = np.interp(shares, [0, shares[peak], 1], [0, _WARMUP_SHARE, 1])
        self._shares = shares

    def apply(self, groups: Sequence[dict[str, Any]], progress: float) -> None:
        """Give the optimiser's groups their values at this share of the run."""
        place = np.interp(progress, self._shares, range(len(self._shares)))
        for key, curve in self._curves.items():
            before, after = curve[int(place)], curve[int(np.ceil(place))]
            values = (before + place % 1 * (after - before)).tolist()
            for group, kind in zip(groups, self._kinds):
                group[key] = tuple(values[kind]) if key == "betas" else values[kind]


def _is_numeric(value: Any) -> bool:
    return isinstance(value, int | float | tuple)


def _built(config: Mapping[str, Any], optimizer: Any, plan: Plan) -> Any:
    config = dict(config)
    by_epoch = config.get("by_epoch", True)
    config.setdefault("end", (plan.epochs or 1) if by_epoch else plan.steps)
    if plan.epochs and not by_epoch and _is_warmup(config):  # it may outlast a small set's epochs
        config["end"] = min(config["end"], max(2, round(_WARMUP_SHARE * plan.steps)))
    supplied = dict(optimizer=optimizer, epoch_length=plan.epoch_length)
    scheduler = PARAM_SCHEDULERS.build(config, default_args=supplied)
    if getattr(scheduler, "need_val_args", False):
        raise InputError(f"--minutes cannot stretch {config['type']}, which follows the scores")
    return scheduler


def _is_warmup(config: Mapping[str, Any]) -> bool:
    rises = config.get("start_factor", 1 / 3) < config.get("end_factor", 1)
    name = str(config["type"])
    return not config.get("begin") and ("QuadraticWarmup" in name or ("Linear" in name and rises))

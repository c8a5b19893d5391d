"""ResNet-50 kMaX-DeepLab against Mask2Former and Panoptic FPN, in the tasks of `benchmark`."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

import torch

from benchmarks.on_gpu.jobs import Job, Result, Section, Setup, attempted
from mmkmax.compat.mmcv_ops import has_compiled_ops
from mmkmax.compat.plain_ops import SLOWER
from mmkmax.measuring.contenders import Contenders
from mmkmax.measuring.cost import timed
from mmkmax.measuring.workloads import KMAX, Work

SECTION = Section(
    "Speed",
    "Each has the median of its times, and its speed over that of Mask2Former in float32. "
    "docs/benchmarks.md describes the tasks. `predict` is the one for which the paper reports "
    "2.7×, on a V100." + ("" if has_compiled_ops() else f" {SLOWER}"),
)
_TASKS = "predict", "photograph", "train"


def jobs(setup: Setup) -> list[Job]:
    return [Job(SECTION, "speed", partial(_results, setup))]


def _results(setup: Setup) -> Iterator[Result]:
    torch.backends.cudnn.benchmark = True  # each contender has one size
    scale = 0.15 if setup.small else 1.0
    contenders = Contenders(KMAX, {}, setup.device, scale, False, False, Path.cwd())
    for task in _TASKS:
        seconds: dict[str, float] = {}
        for name, make in getattr(contenders, task)().items():
            row = f"{task}: {name}"
            yield attempted(row, "ms", partial(_timing, row, make, seconds, setup))
            seconds.setdefault("baseline", float("nan"))


def _timing(row: str, make: Callable[[], Work], seconds: dict[str, float], setup: Setup) -> Result:
    """The first contender to be timed is kept in `seconds`, as the baseline of the others."""
    work, (warm_up, repeats) = make(), (0, 1) if setup.small else (3, 10)
    own = median([timed(work, setup.device)[0] for _ in range(warm_up + repeats)][warm_up:])
    speed = seconds.setdefault("baseline", own) / own
    return Result(row, {"ms": f"{1e3 * own:.1f}", "speed": f"{speed:.2f}×"})

"""Timing several workloads in turn, each in a process of its own."""

import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from statistics import median
from typing import NamedTuple

import torch
from mmengine.logging import MMLogger
from tqdm import tqdm

from mmkmax.compat.allocator import keep_freed_memory
from mmkmax.measuring.cost import own_process, peak_memory, timed
from mmkmax.measuring.workloads import Work

_work: list[Work] = []  # in a contender's process


class Measurement(NamedTuple):
    """One contender's times and peak memory."""

    seconds: float  # the median
    fastest: float
    slowest: float
    peak_bytes: int


def _set_up(make: Callable[[], Work], threads: int, keep_memory: bool) -> None:
    MMLogger.get_current_instance().setLevel(logging.ERROR)
    torch.set_num_threads(threads)
    if keep_memory:
        keep_freed_memory()
    _work.append(make())
    _work[0]()  # compiles, and fills caches


def _run_once(device: str) -> float:
    return timed(_work[0], device)[0]


def race(
    contenders: Mapping[str, Callable[[], Work]],
    repeats: int,
    device: str,
    threads: int,
    keep_memory: bool,
) -> dict[str, Measurement]:
    """Time each contender `repeats` times. They take turns, which spreads any drift over all."""
    with ExitStack() as stack:
        processes = {name: stack.enter_context(own_process()) for name in contenders}
        for name, make in tqdm(contenders.items(), "warming up", leave=False):
            processes[name].submit(_set_up, make, threads, keep_memory).result()
        rounds = [
            [process.submit(_run_once, device).result() for process in processes.values()]
            for _ in tqdm(range(repeats), "timing", leave=False)
        ]
        return {
            name: Measurement(
                median(times), min(times), max(times), process.submit(peak_memory, device).result()
            )
            for (name, process), times in zip(processes.items(), zip(*rounds))
        }

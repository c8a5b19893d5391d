"""Worker processes that never outlive the import."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any, TypeVar

import cv2

from mmkmax.compat.cores import usable_cores
from mmkmax.files.signals import uninterrupted

_Result = TypeVar("_Result")

_is_stopped: Any = None  # in a worker, a flag that it shares with the main process


def map_in_workers(
    function: Callable[[int, Any], _Result], items: Sequence[Any]
) -> Generator[_Result, None, None]:
    """Yield `function(number, item)` for each item in order, computed on all cores.

    If the generator is closed early, each worker finishes only the item in hand.
    """
    cores = usable_cores()
    chunk = min(16, len(items) // cores + 1)
    workers = min(cores, -(-len(items) // chunk))
    is_stopped = multiprocessing.RawValue("b", False)
    pool = ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(is_stopped,))
    try:
        with uninterrupted():  # a pool that is half started cannot be shut down
            work = partial(_unless_stopped, function)
            results = pool.map(work, range(len(items)), items, chunksize=chunk)
        yield from results
    except BrokenProcessPool:
        raise ChildProcessError("a worker was killed, perhaps for lack of memory") from None
    finally:
        with uninterrupted():
            is_stopped.value = True
            pool.shutdown(cancel_futures=True)


def _start_worker(is_stopped: Any) -> None:
    global _is_stopped
    _is_stopped = is_stopped
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the main process gets Ctrl-C too
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    cv2.setNumThreads(0)
    threading.Thread(
        target=_exit_with, args=[multiprocessing.parent_process()], daemon=True
    ).start()


def _exit_with(parent: multiprocessing.Process) -> None:
    """End this worker when the main process ends, even if that was killed."""
    parent.join()
    os._exit(1)


def _unless_stopped(function: Callable[..., Any], *arguments: Any) -> Any:
    return None if _is_stopped.value else function(*arguments)

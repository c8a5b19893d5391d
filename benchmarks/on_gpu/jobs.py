"""Running each part of the check in a process of its own, so that a crash loses only that part."""

import os
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing import get_context
from multiprocessing.connection import Connection, wait
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, Protocol

import psutil

from tests.gpu import pretend_gpu

SIMULATED = pretend_gpu.NAME
ROOT = Path(__file__).parents[2]


class Setup(NamedTuple):
    device: str
    small: bool


class Section(NamedTuple):
    title: str
    text: str  # says what its table's figures are


class Result(NamedTuple):
    """Some cells of a row. A later result for that row adds to them."""

    row: str
    cells: dict[str, str]
    fault: str = ""  # why these cells count as failed


class Job(NamedTuple):
    section: Section
    name: str
    work: Callable[[], Iterator[Result]]


class Listener(Protocol):
    def add(self, job: Job, result: Result) -> None: ...
    def finish(self, job: Job) -> None: ...


def attempted(row: str, column: str, work: Callable[[], Result]) -> Result:
    """The result of `work`, or else its error as a failed cell."""
    try:
        return work()
    except Exception:
        return Result(row, {column: ""}, traceback.format_exc(limit=-8))


def run_jobs(jobs: Sequence[Job], setup: Setup, processes: int, listener: Listener) -> None:
    """Run at most `processes` jobs at once, and pass on each result as it comes."""
    context, waiting = get_context("spawn"), list(jobs)
    running: dict[Any, tuple[Job, Any, Path]] = {}
    with TemporaryDirectory() as root:
        try:
            while waiting or running:
                while waiting and len(running) < processes:
                    job, folder = waiting.pop(0), Path(root, str(len(waiting)))
                    folder.mkdir()
                    receiver, sender = context.Pipe(duplex=False)
                    process = context.Process(target=_work, args=(job, setup, folder, sender))
                    process.start()
                    sender.close()
                    running[receiver] = job, process, folder
                ready: Any
                for ready in wait(running):
                    try:
                        listener.add(running[ready][0], ready.recv())
                    except EOFError:
                        _finish(*running.pop(ready), listener)
        finally:
            for _, process, _ in running.values():
                _kill(process.pid)


def _work(job: Job, setup: Setup, folder: Path, sender: Connection) -> None:
    os.chdir(folder)
    os.environ.update(TORCH_HOME=str(folder), HF_HUB_OFFLINE="1")
    os.environ.setdefault("TORCHINDUCTOR_COMPILE_THREADS", "2")  # a dozen jobs compile at once
    with (folder / "log.txt").open("w") as log:
        for stream in (1, 2):
            os.dup2(log.fileno(), stream)
    sys.path.insert(0, str(ROOT))
    if setup.device == SIMULATED:
        pretend_gpu.install()
    for result in job.work():
        sender.send(result)


def _finish(job: Job, process: Any, folder: Path, listener: Listener) -> None:
    process.join()
    if process.exitcode:
        log = folder / "log.txt"
        lines = log.read_text(errors="replace").splitlines()[-25:] if log.is_file() else []
        fault = "\n".join([*lines, f"Its process ended with the status {process.exitcode}."])
        listener.add(job, Result(job.name, {"process": ""}, fault))
    listener.finish(job)


def _kill(pid: int) -> None:
    """End a process and all that it has started."""
    with suppress(psutil.NoSuchProcess):
        for one in (*psutil.Process(pid).children(recursive=True), psutil.Process(pid)):
            with suppress(psutil.NoSuchProcess):
                one.kill()

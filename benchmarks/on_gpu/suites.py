"""The project's own tests, on the device."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.on_gpu.jobs import ROOT, Job, Result, Section, Setup
from tests.gpu.device import VARIABLE

SECTION = Section(
    "Tests",
    "`tests/gpu` compares the device with the CPU, and counts the host's waits. `tests/parity` "
    "compares it with the numbers of the authors' code.",
)


def jobs(setup: Setup) -> list[Job]:
    folders = ["tests/parity"] if setup.device == "cpu" else ["tests/gpu", "tests/parity"]
    return [Job(SECTION, folder, partial(_run, folder, setup.device)) for folder in folders]


def _run(folder: str, device: str) -> Iterator[Result]:
    command = sys.executable, "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", folder
    variables = os.environ | {VARIABLE: device, "OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)
    said = (done.stdout or done.stderr).strip()
    fault = f"{said[-8000:]}\nThe status is {done.returncode}." if done.returncode else ""
    yield Result(folder, {"result": said.rpartition("\n")[2]}, fault)

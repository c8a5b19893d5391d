"""Check a GPU, and write the findings as Markdown. It needs no network and no dataset.

The file is written again after each result, so it keeps what it has if the check is cut short.
The exit status is 0 only if nothing failed.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.on_gpu import heads, memory, speed, suites, waiting
from benchmarks.on_gpu.jobs import SIMULATED, Setup, run_jobs
from benchmarks.on_gpu.report import Report
from mmkmax.compat.devices import chosen_device
from mmkmax.errors import InputError
from mmkmax.files.signals import exiting_on_sigterm

# Those that measure come first, and have the card to themselves. The others share it.
ALONE = dict(speed=speed, waiting=waiting, memory=memory)
TOGETHER = dict(tests=suites, heads=heads)
PARTS = ALONE | TOGETHER


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks.on_gpu", description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="the Markdown file to write")
    parser.add_argument(
        "--device",
        default="cuda",
        choices=["cuda", "cpu", "simulated"],
        help="the last two only try the check itself. CUDA_VISIBLE_DEVICES chooses the card",
    )
    parser.add_argument("--small", action="store_true", help="use tiny inputs and few steps")
    parser.add_argument("--parts", nargs="+", choices=[*PARTS], default=[*PARTS])
    parser.add_argument(
        "--only", metavar="TEXT", default="", help='run the jobs with this in their name, as "bf16"'
    )
    parser.add_argument(
        "--processes",
        type=int,
        default=min(os.cpu_count() or 1, 14),
        help="how many share the card at once, each with about 1 GB (default: one a core)",
    )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = (parser := _parser()).parse_args(argv)
    try:
        device = SIMULATED if args.device == "simulated" else chosen_device(args.device)
    except InputError as error:
        parser.error(f"{error}. Without a GPU, `--device simulated` tries the check itself")
    setup = Setup(device, args.small or device == SIMULATED)
    jobs = {
        name: [job for job in PARTS[name].jobs(setup) if args.only in job.name]
        for name in PARTS
        if name in args.parts
    }
    if not any(jobs.values()):
        parser.error(f"no job has {args.only!r} in its name")
    report = Report(args.out, setup, [job for own in jobs.values() for job in own])
    for parts, processes in ((ALONE, 1), (TOGETHER, max(args.processes, 1))):
        run_jobs([job for name in parts for job in jobs.get(name, ())], setup, processes, report)
    print(f"Wrote {args.out}: {report.summary()}")
    return int(bool(report.failures))


if __name__ == "__main__":
    with exiting_on_sigterm():  # to end the jobs too
        sys.exit(main())

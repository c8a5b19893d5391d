"""Time kMaX-DeepLab and Mask2Former in turn, each in a process of its own."""

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from mmkmax.cli._options import add_cfg_options, add_device
from mmkmax.configuration.loading import load_config
from mmkmax.files.tables import markdown_table
from mmkmax.files.writing import write_json
from mmkmax.measuring import workloads
from mmkmax.measuring.race import race


def add_arguments(parser: ArgumentParser) -> None:
    tasks = ["predict", "train"]
    parser.add_argument("--tasks", nargs="+", choices=tasks, default=tasks)
    parser.add_argument("--config", default=workloads.KMAX, help="ours, with COCO's classes")
    add_cfg_options(parser)
    add_device(parser)
    parser.add_argument("--repeats", type=int, default=5, help="timed runs of each (default: 5)")
    parser.add_argument("--threads", type=int, default=torch.get_num_threads())
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the images' sides")
    parser.add_argument("--no-compile", action="store_true", help="skip the compiled models")
    parser.add_argument(
        "--allocator",
        choices=["default", "keep"],
        default="default",
        help="for all models: glibc's own settings, or keep freed memory as our commands do",
    )
    parser.add_argument("--out", type=Path, help="also write the figures here, as JSON")


def _contenders(task: str, args: Namespace) -> dict[str, Any]:
    make, options = getattr(workloads, task), args.cfg_options or {}
    ours = partial(make, args.config, options, args.device, args.scale)
    contenders = {"Mask2Former": partial(make, workloads.MASK2FORMER, {}, args.device, args.scale)}
    contenders["kMaX-DeepLab"] = ours
    if task == "train":
        options = options | {"model.with_cp": True}
        contenders["checkpointed"] = partial(make, args.config, options, args.device, args.scale)
        contenders["mixed precision"] = partial(ours, amp=True)
        return contenders
    for compiled in (False,) if args.no_compile else (False, True):
        for precision in ("fp32", "bf16"):
            name = f"{'compiled' if compiled else 'optimised'}, {precision}"
            contenders[name] = partial(ours, precision=precision, compile=compiled)
    return contenders


def run(args: Namespace) -> None:
    load_config(args.config, args.cfg_options)  # fail here rather than in a contender's process
    print(f"PyTorch {torch.__version__}, {args.device}, {args.threads} threads")
    figures = {}
    for task in args.tasks:
        settings = max(1, args.repeats), args.device, args.threads, args.allocator == "keep"
        results = race(_contenders(task, args), *settings)
        figures[task] = {name: one._asdict() for name, one in results.items()}
        peer = results["Mask2Former"]
        rows = [
            [
                name,
                f"{one.seconds:.2f} ({one.fastest:.2f} to {one.slowest:.2f})",
                f"{peer.seconds / one.seconds:.2f}×",
                f"{one.peak_bytes / 1e9:.2f}",
                f"{one.peak_bytes / peer.peak_bytes:.2f}×",
            ]
            for name, one in results.items()
        ]
        header = [task, "median seconds (range)", "speed", "peak GB", "memory"]
        print(f"\n{markdown_table([header, *rows])}\n", flush=True)
    if args.out:
        write_json(args.out, figures, indent=1)

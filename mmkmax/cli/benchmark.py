"""Time kMaX-DeepLab and its baselines in turn, each in a process of its own."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from mmkmax.cli._options import add_cfg_options, add_device

if TYPE_CHECKING:
    from mmkmax.measuring.race import Measurement

_ALLOCATORS = dict(photograph="keep", predict="default", train="default")  # by task


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--tasks", nargs="+", choices=[*_ALLOCATORS], default=[*_ALLOCATORS])
    parser.add_argument("--config", help="ours, with COCO's classes (default: ResNet-50's)")
    add_cfg_options(parser)
    add_device(parser)
    parser.add_argument("--repeats", type=int, default=5, help="timed runs of each (default: 5)")
    parser.add_argument("--threads", type=int, help="default: as many as PyTorch uses")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the images' sides")
    parser.add_argument("--no-compile", action="store_true", help="skip the compiled models")
    parser.add_argument("--no-openvino", action="store_true", help="skip it, even if installed")
    parser.add_argument(
        "--allocator",
        choices=["default", "keep"],
        help="for all models: glibc's own settings, or keep freed memory as our commands do "
        "(default: keep for the photograph alone)",
    )
    parser.add_argument("--out", type=Path, help="also write the figures here, as JSON")


def _table(task: str, results: dict[str, Measurement]) -> str:
    from mmkmax.files.tables import markdown_table

    baseline = results["Mask2Former"]
    rows = [
        [
            name,
            f"{one.seconds:.2f} ({one.fastest:.2f} to {one.slowest:.2f})",
            f"{baseline.seconds / one.seconds:.2f}×",
            f"{one.peak_bytes / 1e9:.2f}",
            f"{one.peak_bytes / baseline.peak_bytes:.2f}×",
        ]
        for name, one in results.items()
    ]
    return markdown_table([[task, "median seconds (range)", "speed", "peak GB", "memory"], *rows])


def run(args: Namespace) -> None:
    import torch

    from mmkmax.compat import plain_ops
    from mmkmax.compat.devices import hardware_name
    from mmkmax.compat.mmcv_ops import has_compiled_ops
    from mmkmax.configuration.loading import load_config
    from mmkmax.files.writing import write_json
    from mmkmax.measuring import workloads
    from mmkmax.measuring.contenders import Contenders
    from mmkmax.measuring.race import race

    args.config = args.config or workloads.KMAX
    args.threads = args.threads or torch.get_num_threads()
    load_config(args.config, args.cfg_options)  # fail here rather than in a contender's process
    print(f"PyTorch {torch.__version__}, {hardware_name(args.device)}, {args.threads} threads")
    figures = {}
    with TemporaryDirectory() as folder:
        settings = args.config, args.cfg_options or {}, args.device, args.scale
        contenders = Contenders(*settings, not args.no_compile, not args.no_openvino, Path(folder))
        if "bf16" not in contenders.precisions():
            print("This device has no bfloat16 of its own, so the rows that need it are left out")
        for task in args.tasks:
            keeps = (args.allocator or _ALLOCATORS[task]) == "keep"
            repeats = max(1, args.repeats)
            results = race(getattr(contenders, task)(), repeats, args.device, args.threads, keeps)
            figures[task] = {name: one._asdict() for name, one in results.items()}
            allocator = "Freed memory is kept" if keeps else "With the default allocator"
            print(f"\n{allocator}:\n\n{_table(task, results)}\n", flush=True)
            if args.device != "cpu" and not has_compiled_ops():
                print(plain_ops.SLOWER)
    if args.out:
        write_json(args.out, figures, indent=1)

"""Print the installed stack, and check that this machine's device gives the CPU's numbers.

A small model takes a training step and predicts on both. The exit status is 0 only if they agree.
"""

import platform
from argparse import ArgumentParser, Namespace
from importlib import import_module

from mmkmax.cli._options import add_device

_MODULES = "mmkmax torch torchvision mmengine mmcv mmdet mmseg mmpretrain numpy cv2 onnxruntime"


def add_arguments(parser: ArgumentParser) -> None:
    add_device(parser)


def _version(module: str) -> str:
    try:
        return import_module(module).__version__
    except ImportError:
        return "not installed"


def installed_stack() -> list[list[str]]:
    """Rows with the versions of Python and the libraries, the processor and the cards."""
    import torch

    from mmkmax.compat.devices import hardware_name

    rows = [["Python", f"{platform.python_version()} on {platform.platform()}"]]
    rows += [[module, _version(module)] for module in _MODULES.split()]
    rows.append(["CPU", f"{hardware_name('cpu')}, {torch.get_num_threads()} thread(s)"])
    rows.append(
        ["CUDA", f"built for {torch.version.cuda}" if torch.version.cuda else "not built in"]
    )
    for index in range(torch.cuda.device_count()):
        card = torch.cuda.get_device_properties(index)
        rows.append([f"cuda:{index}", f"{card.name}, {card.total_memory / 2**30:.0f} GB"])
    return rows


def run(args: Namespace) -> int:
    """Print the stack and the comparison with the CPU. Return 1 if they differ, and otherwise 0."""
    from mmkmax.files.tables import markdown_table
    from mmkmax.measuring.agreement import compare_with_cpu

    print(markdown_table([["part", "found"], *installed_stack()]), flush=True)
    results = compare_with_cpu(args.device)
    rows = [
        [one.subject, f"{one.error:.1e}", f"{one.limit:.0e}", "agrees" if one.holds else "DIFFERS"]
        for one in results
    ]
    print(f"\n{markdown_table([[f'{args.device} against the CPU', 'error', 'limit', ''], *rows])}")
    if args.device == "cpu":
        print("No GPU was used, so this checks only the installation and the CPU's fast paths.")
    return int(not all(one.holds for one in results))

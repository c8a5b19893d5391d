"""The `mmkmax` command. Each module here is one subcommand, with `add_arguments` and `run`.

Help must be quick, so each imports the rest of mmkmax inside the functions that need it.
"""

import argparse
import gc
import io
import logging
import os
import re
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from pkgutil import iter_modules

from mmkmax import __version__
from mmkmax.cli._options import settle
from mmkmax.errors import InputError, TrainingError, writing_in

_COMMANDS = [one.name for one in iter_modules(__path__) if not one.name.startswith("_")]
# The arguments that say where a command writes.
_OUTPUTS = "out", "out_dir", "folder", "target", "work_dir"
_WRONG_SETTING = re.compile(
    r"\w+\.__init__\(\) (got an unexpected|missing).*|[\w.]+ is not in the \S+ registry"
    r"|\w+ option (needs|could only be specified in).*"  # of a data loader
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("mmkmax", description="kMaX-DeepLab for OpenMMLab.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in _COMMANDS:
        module = import_module(f"{__name__}.{name}")
        summary = str(module.__doc__).partition("\n")[0]
        command = commands.add_parser(
            name.replace("_", "-"), help=summary, description=module.__doc__
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run, parser=command)
    return parser


def _short_message(error: Exception, config: str) -> str | None:
    """Word an error in one line, or give None if it is not the user's to fix."""
    import torch

    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, InputError | TrainingError | OSError):
        # A data loader worker's error arrives with the worker's traceback in front.
        return str(error).rpartition(f"{type(error).__name__}: ")[2].strip()
    if isinstance(error, torch.OutOfMemoryError):  # training gives its own advice
        return "the GPU is out of memory; try `--precision fp16`, or a smaller `size`"
    wrong_setting = _WRONG_SETTING.search(str(error))
    return f"{config}: {wrong_setting[0]}" if wrong_setting else None


def _set_up_process() -> None:
    logging.raiseExceptions = False  # or a log on a full disk prints a traceback for each line
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # Windows' code pages lack many letters
    if "mmkmax._registration" not in sys.modules:
        import_module("mmkmax._registration")
        gc.freeze()  # so that no later collection visits the imported objects
    from mmkmax.compat.allocator import keep_freed_memory

    keep_freed_memory()


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. MMKMAX_DEBUG=1 shows the traceback of an error."""
    args = _parser().parse_args(argv)
    try:
        _set_up_process()
        settle(args.parser, args)
        with writing_in(next(filter(None, map(vars(args).get, _OUTPUTS)), None)):
            return args.run(args) or 0
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("MMKMAX_DEBUG"):
            raise
        if isinstance(error, KeyboardInterrupt):
            print("\ninterrupted", file=sys.stderr)
            return 128 + signal.SIGINT
        if (message := _short_message(error, getattr(args, "config", "the config"))) is None:
            raise
        print(f"error: {message}", file=sys.stderr)
        return 1

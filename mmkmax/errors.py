"""Errors that the command line reports in one line, with no traceback, and doubts about input."""

import logging
from collections.abc import Callable, Sequence

# Gets a file, and what is suspect about it in words that fit any such file.
DoubtHandler = Callable[[object, str], None]

_doubts_given: set[str] = set()


def warn_once(path: object, doubt: str, others: str = ". Other files may be alike") -> None:
    """A dataset may have thousands of files alike, so a process names only the first."""
    from mmengine.logging import print_log  # here, since the command line's help imports this file

    if doubt not in _doubts_given:
        _doubts_given.add(doubt)
        print_log(f"{path}: {doubt}{others}", "current", logging.WARNING)


def first_few(names: Sequence[str]) -> str:
    """For a message that could otherwise list hundreds."""
    return ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")


class InputError(ValueError):
    """A file or setting is missing or wrong. The message names it and the cause."""


class TrainingError(RuntimeError):
    """A run cannot go on. The message says where it stopped and why."""

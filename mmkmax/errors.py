"""Errors that the command line reports in one line, with no traceback, and doubts about input."""

import errno
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

# Gets a file, and what is suspect about it in words that fit any such file.
DoubtHandler = Callable[[object, str], None]

_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_doubts_given: set[str] = set()


def warn_once(path: object, doubt: str, others: str = ". Other files may be alike") -> None:
    """Log a doubt about a file, only the first time: a dataset may have thousands alike."""
    from mmengine.logging import print_log  # here, since the command line's help imports this file

    if doubt not in _doubts_given:
        _doubts_given.add(doubt)
        print_log(f"{path}: {doubt}{others}", "current", logging.WARNING)


@contextmanager
def writing_in(place: object) -> Iterator[None]:
    """Name this file or folder in a full disk's error, which the system raises with no name.

    Other errors pass unchanged, so the block may be a whole run that also reads.
    """
    try:
        yield
    except OSError as error:
        if place and not error.filename and error.errno in _NO_ROOM:
            raise OSError(error.errno, error.strerror, str(place)) from error
        raise


def first_few(names: Sequence[str]) -> str:
    """Quote the first eight names, for a message that could otherwise list hundreds."""
    return ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")


class InputError(ValueError):
    """A file or setting is missing or wrong. The message names it and the cause."""


class TrainingError(RuntimeError):
    """A run cannot go on. The message says where it stopped and why."""

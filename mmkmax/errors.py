"""Errors that the command line reports in one line, with no traceback."""

from collections.abc import Sequence


def first_few(names: Sequence[str]) -> str:
    """For a message that could otherwise list hundreds."""
    return ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")


class InputError(ValueError):
    """A file or setting is missing or wrong. The message names it and the cause."""


class TrainingError(RuntimeError):
    """A run cannot go on. The message says where it stopped and why."""

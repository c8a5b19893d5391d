"""Errors that the command line reports in one line, with no traceback."""


class InputError(ValueError):
    """A file or setting is missing or wrong. The message names it and the cause."""


class TrainingError(RuntimeError):
    """A run cannot go on. The message says where it stopped and why."""

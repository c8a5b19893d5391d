"""Keeping MMEngine's start-up notices off the console. The log file still gets them."""

import logging

_ROUTINE = (
    "\n-----",  # the environment
    "Config:\n",
    "Hooks will be executed",
    "Distributed training is not used",
    "Exp name:",
    "paramwise_options",
    '"FileClient" will be deprecated',  # MMEngine's own use of these two
    '"HardDiskBackend" is the alias',
)


def _is_news(record: logging.LogRecord) -> bool:
    return not str(record.msg).startswith(_ROUTINE)


def quieten(logger: logging.Logger) -> None:
    """Keep routine notices off the console, except at `log_level="DEBUG"`.

    Args:
        logger: The run's logger.
    """
    for handler in logger.handlers:
        if type(handler) is logging.StreamHandler and handler.level > logging.DEBUG:
            handler.addFilter(_is_news)

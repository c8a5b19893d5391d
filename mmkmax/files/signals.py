"""Stopping at Ctrl-C or SIGTERM without leaving files half written."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager


@contextmanager
def _handling(numbers: list[int], handler: Callable[[int], object]) -> Iterator[None]:
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # no other gets signals
            for number in numbers:
                earlier = signal.signal(number, lambda number, _: handler(number))
                stack.callback(signal.signal, number, earlier or signal.SIG_DFL)
        yield


def exiting_on_sigterm() -> AbstractContextManager[None]:
    """Make SIGTERM raise `SystemExit`, so that the block cleans up as it does after Ctrl-C."""
    return _handling([signal.SIGTERM], lambda number: sys.exit(128 + number))


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Make Ctrl-C and SIGTERM wait until the block has ended."""
    received: list[int] = []
    try:
        with _handling([signal.SIGINT, signal.SIGTERM], received.append):
            yield
    finally:
        if received:
            signal.raise_signal(received[0])

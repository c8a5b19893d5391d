"""Reading and writing beside the model, each one step away from it, so that memory is bounded."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

Item = TypeVar("Item")
_END: Any = object()


def read_ahead(items: Iterable[Item]) -> Iterator[Item]:
    """Makes each item while the last one is in use. An error comes in its item's place."""
    source = iter(items)
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, source, _END)
        while (item := coming.result()) is not _END:
            coming = thread.submit(next, source, _END)
            yield item


@contextmanager
def writing_behind() -> Iterator[Callable[..., None]]:
    """Gives `submit(function, *arguments)`, which first waits for the last call.

    That is when its error is raised. However the block ends, the last call is finished.
    """
    running: list[Future[Any]] = []

    def wait() -> None:
        if running:
            running.pop().result()

    def submit(function: Callable[..., Any], *arguments: Any) -> None:
        wait()
        running.append(thread.submit(function, *arguments))

    with ThreadPoolExecutor(1) as thread:
        thread.submit(lambda: None).result()  # a pool loses a thread whose start is interrupted
        try:
            yield submit
            wait()
        finally:
            while True:
                with suppress(KeyboardInterrupt, SystemExit):  # a second Ctrl-C or SIGTERM
                    thread.submit(lambda: None).result()
                    break

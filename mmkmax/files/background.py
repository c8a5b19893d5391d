"""Reading and writing beside the model, each one step away from it, so that memory is bounded."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from mmkmax.files.signals import uninterrupted

Item = TypeVar("Item")
_END: Any = object()


def read_ahead(items: Iterable[Item]) -> Iterator[Item]:
    """Yield the items, making each in a thread while the last is in use.

    Errors keep their place.
    """
    source = iter(items)
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, source, _END)
        while (item := coming.result()) is not _END:
            coming = thread.submit(next, source, _END)
            yield item


@contextmanager
def writing_behind() -> Iterator[Callable[..., None]]:
    """Yield `submit(function, *arguments)`, which makes one call at a time in a thread.

    It first waits for the last call, and raises that one's error. However the block ends, the last
    call is finished.
    """
    running: list[Future[Any]] = []

    def wait() -> None:
        if running:
            running.pop().result()

    def submit(function: Callable[..., Any], *arguments: Any) -> None:
        wait()
        with uninterrupted():  # a pool loses a thread whose start is interrupted
            running.append(thread.submit(function, *arguments))

    thread = ThreadPoolExecutor(1)
    try:
        yield submit
        wait()
    finally:
        with uninterrupted():
            thread.shutdown()

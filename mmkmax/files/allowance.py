"""A limit on the time that a run spends rewriting files which grow with it."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

_FREE_SECONDS, _SHARE = 2, 0.02


class Allowance:
    """A time budget of a few seconds, plus a small share of the time since it was made."""

    def __init__(self) -> None:
        self._started, self._spent = monotonic(), 0.0

    def has_room(self) -> bool:
        """Whether any of the budget is left."""
        return self._spent < _FREE_SECONDS + _SHARE * (monotonic() - self._started)

    @contextmanager
    def spending(self) -> Iterator[None]:
        """Charge the block's time to the budget."""
        start = monotonic()
        yield
        self._spent += monotonic() - start

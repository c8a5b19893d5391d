"""Keeping a second process out of a folder."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from mmkmax.errors import InputError, warn_once


@contextmanager
def holding(lock: Path, refusal: str, patience: float = 0) -> Iterator[None]:
    """Hold a lock file, which the system frees if the process dies.

    Args:
        refusal: What the error says of the folder, if another process holds it.
        patience: How many seconds to wait for that one first.
    """
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(lock, timeout=patience))
        except Timeout:
            raise InputError(f"{lock.parent}: {refusal}") from None
        except NotImplementedError:  # on some network file systems
            warn_once(lock.parent, "it cannot be locked, so a second run would go unnoticed", "")
        if os.name != "nt":  # where releasing it does so
            stack.callback(lock.unlink, missing_ok=True)
        yield

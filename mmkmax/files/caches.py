"""Where things that are slow to make are kept."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import torch

from mmkmax.errors import warn_once
from mmkmax.files.writing import replacing


def cache_folder() -> Path:
    return Path(torch.hub.get_dir(), "mmkmax")


class ArrayCache:
    """A folder of bounded size, which processes may share or die in. The least used file goes."""

    def __init__(self, folder: Path, most_bytes: float) -> None:
        self.folder, self.most_bytes = folder, most_bytes
        self._bytes = float("inf")  # until the folder has been looked at
        self._own: set[str] = set()

    def get(self, key: str, make: Callable[[], np.ndarray]) -> np.ndarray:
        """`key` must be of all that the array depends on."""
        path = self.folder / f"{key}.npy"
        with suppress(OSError, ValueError, EOFError):  # it is absent or damaged
            kept = np.load(path, mmap_mode="c")
            with suppress(OSError):
                os.utime(path)
            return kept
        array = make()
        if key in self._own:
            warn_once(self.folder, "the cache cannot hold all the features; raise `cache_gb`")
        self._own.add(key)
        try:
            self._keep(path, array)
        except OSError as error:
            warn_once(self.folder, f"features cannot be cached here ({error.strerror})")
        return array

    def _keep(self, path: Path, array: np.ndarray) -> None:
        with replacing(path) as temporary, temporary.open("wb") as file:
            np.save(file, array)
        self._bytes += array.nbytes
        if self._bytes > self.most_bytes:
            self._trim()

    def _trim(self) -> None:
        files = []  # with any that a kill left unfinished
        for path in self.folder.iterdir():
            with suppress(FileNotFoundError):
                files.append((path.stat(), path))
        self._bytes = sum(facts.st_size for facts, _ in files)
        for facts, path in sorted(files, key=lambda one: one[0].st_mtime_ns):
            if self._bytes <= 0.9 * self.most_bytes:  # so that the next files need no trimming
                break
            path.unlink(missing_ok=True)
            self._bytes -= facts.st_size

"""Where things that are slow to make are kept."""

import errno
import io
import math
import mmap
import os
import shutil
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import google_crc32c
import numpy as np
import torch

from mmkmax.errors import warn_once
from mmkmax.files.writing import replacing

_CHECKSUM_BYTES = 4
_FULL = 0.9  # the share of the bound that trimming leaves, so ten processes can write on
_UNCOUNTED = 0.01  # the share of the bound that a process writes before it counts the others' files


def cache_folder() -> Path:
    """The folder of mmkmax's caches, inside that of PyTorch Hub."""
    return Path(torch.hub.get_dir(), "mmkmax")


class Use(NamedTuple):
    """One request to a cache, from which a run can forecast its time."""

    key: str
    seconds: float  # that it took to make the array, or 0 if it was there
    share: float  # of the cache that the array takes, which is infinite if it could not be kept
    variants: int  # how many such arrays its image has


class _Layout(NamedTuple):
    state: tuple[int, ...]  # of the file, when it was checked
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int


class ArrayCache:
    """Keeps arrays in a folder of bounded size, which processes may share or die in.

    The file that was used longest ago goes first. Each ends in a checksum, which a process checks
    when it first reads that file, and again if it is replaced. A damaged one is made again.
    Nothing is written that would leave less than `spare_bytes` of the disk free.
    """

    def __init__(self, folder: Path, most_bytes: float, spare_bytes: float = 0) -> None:
        self.folder, self.most_bytes, self.spare_bytes = folder, most_bytes, spare_bytes
        self._uncounted = math.inf  # bytes written since the folder was last looked at
        self._own: set[str] = set()
        self._uses: deque[Use] = deque(maxlen=4096)
        self._layouts: dict[str, _Layout] = {}  # of the files that have been checked

    def get(self, key: str, make: Callable[[], np.ndarray], variants: int = 1) -> np.ndarray:
        """Read an array from the cache, or `make` and keep it.

        `key` must cover all its inputs. `variants` goes into the record of this `Use`.
        """
        path, start = self.folder / f"{key}.npy", time.monotonic()
        with suppress(OSError):  # it is absent
            if (kept := self._read(path)) is not None:
                self._uses.append(Use(key, 0, self._share(kept), variants))
                return kept
            warn_once(path, "this cached file is damaged, and is made again")
            self._own.discard(key)
        array = make()
        if key in self._own:
            warn_once(self.folder, "the cache cannot hold all that the run needs; raise `cache_gb`")
        try:
            self._keep(path, array)
            self._own.add(key)
            share = self._share(array)
        except OSError as error:
            warn_once(self.folder, f"nothing can be cached here ({error.strerror})")
            share = math.inf
        self._uses.append(Use(key, time.monotonic() - start, share, variants))
        return array

    def take_uses(self) -> list[Use]:
        """Give the uses since the last call."""
        return [self._uses.popleft() for _ in range(len(self._uses))]

    def _share(self, array: np.ndarray) -> float:
        return array.nbytes / (_FULL * self.most_bytes)

    def _read(self, path: Path) -> np.ndarray | None:
        """Map a file into memory, and mark it as used. None if it is damaged."""
        with path.open("rb") as file:
            facts = os.fstat(file.fileno())
            state = facts.st_ino, facts.st_size, facts.st_mtime_ns
            if (layout := self._layouts.get(path.name)) is None or layout.state != state:
                content = file.read(max(facts.st_size - _CHECKSUM_BYTES, 0))
                if file.read() != _checksum(path, content):
                    return None
                array = np.load(io.BytesIO(content))
                layout = _Layout(state, array.shape, array.dtype, len(content) - array.nbytes)
                self._layouts[path.name] = layout
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        with suppress(OSError):
            os.utime(path, ns=(time.time_ns(), facts.st_mtime_ns))
        return np.ndarray(layout.shape, layout.dtype, mapped, layout.offset)

    def _keep(self, path: Path, array: np.ndarray) -> None:
        with replacing(path) as temporary, temporary.open("wb") as file:
            if shutil.disk_usage(self.folder).free < self.spare_bytes + array.nbytes:
                raise OSError(errno.ENOSPC, "the disk is nearly full")
            np.save(buffer := io.BytesIO(), np.asarray(array, order="C"))
            file.writelines([content := buffer.getvalue(), _checksum(path, content)])
        self._uncounted += array.nbytes
        if self._uncounted > _UNCOUNTED * self.most_bytes:
            self._trim()

    def _trim(self) -> None:
        files = []  # with any that a kill left unfinished
        for path in self.folder.iterdir():
            with suppress(FileNotFoundError):
                files.append((path.stat(), path))
        total, self._uncounted = sum(facts.st_size for facts, _ in files), 0
        for facts, path in sorted(files, key=lambda one: one[0].st_atime_ns):
            if total <= _FULL * self.most_bytes:
                break
            with suppress(OSError):  # another process has removed it, or on Windows has it open
                path.unlink()
            total -= facts.st_size


def _checksum(path: Path, content: bytes) -> bytes:
    """The CRC of a file's name and content, so that no other file of the cache passes for it."""
    of_name = google_crc32c.value(path.name.encode())
    return google_crc32c.extend(of_name, content).to_bytes(_CHECKSUM_BYTES)

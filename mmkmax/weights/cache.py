"""Published weights, fetched and converted once."""

import glob
import shutil
import socket
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from filelock import FileLock

from mmkmax.errors import InputError
from mmkmax.files.caches import cache_folder
from mmkmax.files.checkpoints import read_checkpoint, write_checkpoint
from mmkmax.weights.downloads import MIRROR_VARIABLE, DownloadError, address_of, fetch
from mmkmax.weights.published import Download

Converter = Callable[[Path], dict[str, Any]]


def cached_path(download: Download) -> Path:
    """The path at which the cache keeps a download's converted checkpoint."""
    return cache_folder() / "converted" / f"{download.file.partition('.')[0]}.pth"


def cached(download: Download, convert: Converter) -> dict[str, Any]:
    """Read a converted checkpoint from the cache. If it is absent, one process makes it."""
    path = cached_path(download)
    if not path.is_file():  # so a cache that is filled may be read-only
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if not path.is_file():
                _fill(path, download, convert)
    try:
        return read_checkpoint(path)
    except InputError as error:
        raise InputError(f"{error}. Delete it, and it will be made again") from None


def _fill(path: Path, download: Download, convert: Converter) -> None:
    """Fetch and convert a checkpoint in a private folder, then move it to `path` in one step."""
    # Named for the machine, since a network file system may lock for each machine alone.
    prefix = f".{path.stem}@{socket.gethostname()}@"
    for left_by_a_kill in path.parent.glob(f"{glob.escape(prefix)}*"):
        shutil.rmtree(left_by_a_kill, ignore_errors=True)
    by_hand = cache_folder() / download.file
    with TemporaryDirectory(prefix=prefix, dir=path.parent) as folder:
        if by_hand.is_file():
            checkpoint = convert(by_hand)
        else:
            checkpoint = _fetched(download, Path(folder, download.file), convert)
        finished = Path(folder, "converted")
        write_checkpoint(finished, checkpoint)
        finished.replace(path)


def _fetched(download: Download, file: Path, convert: Converter) -> dict[str, Any]:
    try:
        fetch(download, file)
        return convert(file)
    except DownloadError as error:
        fault = f"the download failed ({error})"
    except InputError as error:
        fault = f"what it sent cannot be used ({str(error).removeprefix(f'{file}: ')})"
    raise InputError(
        f"{address_of(download)}: {fault}. Fetch {download.address} in another way and save it "
        f"as {cache_folder() / download.file}, or set {MIRROR_VARIABLE} to a folder that has it"
    )

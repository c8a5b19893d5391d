"""Fetching one of the authors' files, from its own address or from a mirror."""

import os
from http.client import HTTPException
from pathlib import Path
from typing import BinaryIO
from urllib.error import URLError
from urllib.request import urlopen

from tqdm import tqdm

from mmkmax.weights.published import Download

MIRROR_VARIABLE = "MMKMAX_WEIGHTS_URL"
_TIMEOUT_SECONDS = 60  # of silence, not of the whole transfer


class DownloadError(Exception):
    """A download failed. The message is the cause alone."""


def address_of(download: Download) -> str:
    """The URL of a file: on the user's mirror if one is set, and otherwise its own."""
    mirror = os.environ.get(MIRROR_VARIABLE)
    if not mirror:
        return download.address
    folder = mirror if "://" in mirror else Path(mirror).expanduser().resolve().as_uri()
    return f"{folder.rstrip('/')}/{download.file}"


def fetch(download: Download, target: Path) -> None:
    """Download a file to `target` with a progress bar, or raise `DownloadError`."""
    address = address_of(download)
    is_on_drive = download.drive_id and address == download.address
    bar = tqdm(desc=download.file, unit="B", unit_scale=True)
    try:
        with bar, target.open("wb") as file:
            (_from_drive if is_on_drive else _from_address)(address, file, bar)
    except (OSError, HTTPException, ValueError) as error:
        raise DownloadError(error.reason if type(error) is URLError else error) from error


def _from_address(address: str, file: BinaryIO, bar: tqdm) -> None:
    """Download a URL. `torch.hub` would wait for ever, and take a cut transfer for a whole one."""
    with urlopen(address, timeout=_TIMEOUT_SECONDS) as response:
        bar.total = int(response.headers.get("Content-Length", 0))
        while chunk := response.read(2**20):
            bar.update(file.write(chunk))
    if file.tell() < bar.total:
        raise DownloadError(f"it ended after {file.tell():,} of {bar.total:,} bytes")


def _from_drive(address: str, file: BinaryIO, bar: tqdm) -> None:
    """Download from Google Drive, which may answer with a page to confirm or about its quota."""
    try:
        import gdown
    except ImportError:
        raise DownloadError('Google Drive needs `pip install "gdown>=7"`') from None

    def show(done: int, total: int | None) -> None:
        bar.total = total
        bar.update(done - bar.n)

    try:
        # Without cookies, so that the user's own are neither sent nor overwritten.
        gdown.download(
            address, file, quiet=True, use_cookies=False, progress=show, timeout=_TIMEOUT_SECONDS
        )
    except gdown.exceptions.DownloadError as error:
        cause = str(error).partition("You may still be able")[0]
        raise DownloadError(" ".join(cause.split())) from error

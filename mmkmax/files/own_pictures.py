"""Telling the pictures that `predict` drew from a user's files of the same names."""

import hashlib
import io
from contextlib import suppress
from pathlib import Path

from PIL import Image

from mmkmax.errors import InputError
from mmkmax.files.names import is_video
from mmkmax.files.video import Video

_RELEASED_QUALITY = 92


def fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def looks_released(path: Path, frames: int) -> bool:
    """Where an earlier release listed no pictures, its own are known by how they are encoded."""
    if not path.is_file():
        return False
    with suppress(OSError, InputError):
        if is_video(path):
            video = Video(path)
            return video.codec == "mpeg4" and video.stated_frames == frames
        Image.new("RGB", (1, 1)).save(sample := io.BytesIO(), "JPEG", quality=_RELEASED_QUALITY)
        with Image.open(path) as found, Image.open(sample) as ours:
            same_tables = getattr(found, "quantization", None) == getattr(ours, "quantization", ())
            return same_tables and found.info == ours.info  # a camera or an editor adds to it
    return False

"""Ultralytics replaces `Image.open` with one that runs `pip install` on meeting a damaged file."""

import sys
from pathlib import Path
from typing import IO

from PIL import Image


def open_with_pillow(file: str | Path | IO[bytes]) -> Image.Image:
    """Open an image with Pillow's own `Image.open`, even if Ultralytics has replaced it."""
    patches = sys.modules.get("ultralytics.utils.patches")
    is_replaced = Image.open is getattr(patches, "image_open", None)
    return (getattr(patches, "_image_open", Image.open) if is_replaced else Image.open)(file)

"""Text and layout for RGB pictures."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

_GAP = 4


@cache
def font(size: int) -> ImageFont.FreeTypeFont:
    """Matplotlib ships this font everywhere, and unlike OpenCV's it has accents."""
    return ImageFont.truetype(findfont("DejaVu Sans"), size)


def text_size(picture: np.ndarray) -> int:
    return max(12, max(picture.shape[:2]) // 60)


def titled(picture: np.ndarray, title: str) -> np.ndarray:
    size = text_size(picture) + 2
    bar = Image.new("RGB", (picture.shape[1], 2 * size), "white")
    ImageDraw.Draw(bar).text((bar.width / 2, size), title, "black", font(size), anchor="mm")
    return np.concatenate([np.asarray(bar), picture])


def grid(pictures: Sequence[np.ndarray], columns: int) -> np.ndarray:
    """Lay out pictures of one size in rows."""
    height, width = (side + _GAP for side in pictures[0].shape[:2])
    rows = -(-len(pictures) // columns)
    sheet = Image.new("RGB", (columns * width - _GAP, rows * height - _GAP), "white")
    for index, picture in enumerate(pictures):
        sheet.paste(Image.fromarray(picture), (index % columns * width, index // columns * height))
    return np.asarray(sheet)

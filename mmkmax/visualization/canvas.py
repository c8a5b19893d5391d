"""Text and layout for RGB pictures."""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw

from mmkmax.visualization.fonts import font, font_runs

_GAP = 4


def text_width(text: str, size: int) -> float:
    """Measure a text's width in pixels, at a font size."""
    return sum(font(path, size).getlength(part) for part, path in font_runs(text))


def draw_text(
    draw: ImageDraw.ImageDraw, centre: tuple[float, float], text: str, color: str, size: int
) -> None:
    """Draw a text around a centre, each part in a font that has its characters."""
    left = centre[0] - text_width(text, size) / 2
    for part, path in font_runs(text):
        draw.text((left, centre[1]), part, color, font(path, size), anchor="lm")
        left += font(path, size).getlength(part)


def text_size(picture: np.ndarray) -> int:
    """Choose a font size that suits a picture."""
    return max(12, max(picture.shape[:2]) // 60)


def titled(picture: np.ndarray, title: str) -> np.ndarray:
    """Put a bar with a title above a picture."""
    size = text_size(picture) + 2
    bar = Image.new("RGB", (picture.shape[1], 2 * size), "white")
    draw_text(ImageDraw.Draw(bar), (bar.width / 2, size), title, "black", size)
    return np.concatenate([np.asarray(bar), picture])


def grid(pictures: Sequence[np.ndarray], columns: int) -> np.ndarray:
    """Lay out pictures of one size in rows."""
    height, width = (side + _GAP for side in pictures[0].shape[:2])
    rows = -(-len(pictures) // columns)
    sheet = Image.new("RGB", (columns * width - _GAP, rows * height - _GAP), "white")
    for index, picture in enumerate(pictures):
        sheet.paste(Image.fromarray(picture), (index % columns * width, index // columns * height))
    return np.asarray(sheet)

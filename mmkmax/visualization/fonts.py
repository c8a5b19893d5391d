"""Fonts for names in any script."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import groupby

from matplotlib.font_manager import findfont, findSystemFonts
from matplotlib.ft2font import FT2Font
from PIL import ImageFont

from mmkmax.errors import warn_once

_ADVICE = (
    "no installed font has these characters, so pictures show them as boxes. Install one that has, "
    "such as Noto Sans CJK for Chinese, Japanese and Korean (`apt install fonts-noto-cjk`), or "
    "Noto Sans for most other scripts (`fonts-noto-core`)"
)


def _font_files() -> Iterator[str]:
    """Yield the fonts to try: one that Matplotlib ships, then the system's, plain ones first."""
    yield str(findfont("DejaVu Sans"))
    yield from _system_fonts()


@cache
def _system_fonts() -> list[str]:
    def oddness(path: str) -> tuple[int, str]:
        styles = "bold", "italic", "oblique", "light", "thin", "black", "serif"
        return sum(style in path.lower() for style in styles), path

    # macOS's LastResort has a box for every character.
    return sorted((path for path in findSystemFonts() if "LastResort" not in path), key=oddness)


@cache
def font_file(characters: frozenset[str]) -> str | None:
    """Find the first font that has all the characters, or None."""
    for path in _font_files():
        with suppress(OSError, RuntimeError):  # a damaged font
            face = FT2Font(path)
            if face.scalable and all(face.get_char_index(ord(one)) for one in characters):
                return path
    return None


def _file_for(text: str) -> str | None:
    # ASCII is all or nothing, or each new score would search the fonts again.
    return font_file(frozenset("a" if one.isascii() else one for one in text))


def font_runs(text: str) -> list[tuple[str, str]]:
    """Split a text into parts, each with its font's file: one part, if any font has it all."""
    if whole := _file_for(text):
        return [(text, whole)]
    runs = [("".join(part), path) for path, part in groupby(text, _file_for)]
    if missing := "".join(part for part, path in runs if path is None):
        warn_once(repr(missing), _ADVICE, others="")
    return [(part, path or next(_font_files())) for part, path in runs]


@cache
def font(path: str, size: int) -> ImageFont.FreeTypeFont:
    """Load a font at a size, once."""
    return ImageFont.truetype(path, size)

"""File names as users write them, and safe names for what we write."""

import hashlib
import os
import unicodedata
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from urllib.parse import quote

from mmkmax.errors import InputError, first_few, warn_once

HEIF_SUFFIXES = {".heic", ".heif", ".hif", ".avif"}
IMAGE_SUFFIXES = {
    *(".jpg", ".jpeg", ".jpe", ".jfif", ".mpo", ".jp2", ".j2k", ".webp", *HEIF_SUFFIXES),
    *(".png", ".gif", ".bmp", ".tga", ".tif", ".tiff", ".ppm", ".pgm", ".pbm", ".pnm"),
}
VIDEO_SUFFIXES = {
    *(".mp4", ".m4v", ".mov", ".3gp", ".avi", ".mkv", ".webm", ".wmv", ".flv", ".ogv"),
    *(".mpg", ".mpeg", ".ts", ".mts", ".m2ts", ".mxf"),
}
# Nobody expects a result for these.
_NOT_PICTURES = {
    *(".json", ".txt", ".xml", ".csv", ".yaml", ".yml", ".md", ".py", ".db", ".ini"),
    *(".journal", ".geojson", ".bak"),
}


def is_video(path: str | Path) -> bool:
    return Path(path).suffix.lower() in VIDEO_SUFFIXES


def locate(folder: str, name: str) -> str:
    """The path of a file that an annotation names, whichever way its accents are composed."""
    # `os.path`, because `Path` takes several times as long, and a dataset has millions of names.
    for form in (None, "NFC", "NFD"):
        spelling = unicodedata.normalize(form, name) if form else name  # type: ignore[arg-type]
        path = os.path.join(folder, spelling)  # noqa: PTH118
        if os.path.isfile(path):  # noqa: PTH113
            return path
    for found in _with_backslashes(Path(folder), name):
        return str(found)
    raise InputError(f"{Path(folder, name)}: no such file")


def _with_backslashes(folder: Path, name: str) -> Iterator[Path]:
    """The files whose own names have a backslash where an annotation's was read as a slash."""
    parts = name.split("/")
    for count in range(1, len(parts) + 1):
        path = folder / "\\".join(parts[:count])
        if count == len(parts) and os.path.isfile(path):  # noqa: PTH113
            yield path
        elif count < len(parts) and os.path.isdir(path):  # noqa: PTH112
            yield from _with_backslashes(path, "/".join(parts[count:]))


def list_images(folder: Path, suffixes: Collection[str] = IMAGE_SUFFIXES) -> list[str]:
    """The images in a folder and below it, relative to it. Hidden files are passed over."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    names, skipped, expected = [], [], IMAGE_SUFFIXES | _NOT_PICTURES
    for path in visible_files(folder):
        if path.suffix.lower() in suffixes:
            names.append(path.relative_to(folder).as_posix())
        elif path.suffix.lower() not in expected:
            skipped.append(path.relative_to(folder).as_posix())
    if skipped:
        kinds = " ".join(sorted({Path(name).suffix.lower() for name in skipped}))
        doubt = f"skipped {len(skipped)} file(s) of kinds that are not read here ({kinds})"
        warn_once(folder, f"{doubt}: {first_few(skipped)}", others="")
    if not names:
        raise InputError(f"{folder}: the folder has no images")
    return sorted(names)


def visible_files(root: Path) -> Iterator[Path]:
    """Yield the files in a folder and below it, except hidden ones.

    Links are followed last, and a folder is read once, so a link to it adds no copies.
    """
    waiting, seen = deque([root]), set()
    while waiting:
        folder = waiting.popleft()
        if folder.resolve() in seen:
            continue
        seen.add(folder.resolve())
        # Unlike `os.walk`, this raises for a folder that cannot be read.
        for path in sorted(folder.iterdir()):
            if path.name.startswith("."):
                continue
            if not path.is_dir():
                yield path
            elif path.is_symlink():
                waiting.append(path)
            else:
                waiting.appendleft(path)


def folder_name(text: str) -> str:
    """Make a name that a user gave safe as that of one folder."""
    return quote(text, safe=" ").replace("..", "%2E%2E")


def output_stems(
    names: Sequence[str], gets_folder: Callable[[str], bool] = lambda name: False
) -> list[str]:
    """Name each input's results: distinct paths without suffixes, which cannot leave their folder.

    Args:
        gets_folder: Whether a name's results fill a folder, which other inputs' must not share.
    """
    paths = [_confined(name) for name in names]
    shared = Counter(str(path.with_suffix("")).casefold() for path in paths)
    folders = {str(path.parent).casefold() for path in paths}
    stems, taken = [], set()
    for path in paths:
        stem = str(path.with_suffix(""))
        is_a_folder = gets_folder(path.name) and stem.casefold() in folders
        if shared[stem.casefold()] > 1 or is_a_folder:  # as with a.jpg and a.png
            stem = str(path)
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        stems.append(stem)
    return stems


def image_id(name: int | str) -> int:
    """The number that a name is, as COCO's names are, or else a checksum of it.

    Other tools refuse ids that are text. Unlike a position, this stays as images are added.
    """
    text = str(name)
    if text.isdecimal() and len(text) < 16:  # JavaScript and spreadsheets round longer numbers
        return int(text)
    return int.from_bytes(hashlib.sha256(text.encode(errors="surrogatepass")).digest()[:6])


def new_image_id(name: int | str, taken: set[int]) -> int:
    """Make an `image_id` that is not in `taken`, even for `1` and `001`, and add it there."""
    while (number := image_id(name)) in taken:
        name = f"{name}_"
    taken.add(number)
    return number


def image_ids(stems: Iterable[int | str]) -> list[int]:
    """Give each name a distinct image id."""
    taken: set[int] = set()
    return [new_image_id(stem, taken) for stem in stems]


def _confined(name: str) -> PurePosixPath:
    parts = name.replace("\\", "/").replace(":", "_").split("/")
    return PurePosixPath(*([part for part in parts if part.strip(". ")] or ["_"]))

"""File names as users write them, and safe names for what we write."""

import hashlib
import os
import unicodedata
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath

from mmkmax.errors import InputError

IMAGE_SUFFIXES = {".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff", ".webp", ".ppm", ".pgm"}


def locate(folder: str, name: str) -> str:
    """The path of a file that an annotation names, whichever way its accents are composed."""
    # `os.path`, because `Path` takes several times as long, and a dataset has millions of names.
    for form in (None, "NFC", "NFD"):
        spelling = unicodedata.normalize(form, name) if form else name  # type: ignore[arg-type]
        path = os.path.join(folder, spelling)  # noqa: PTH118
        if os.path.isfile(path):  # noqa: PTH113
            return path
    raise InputError(f"{Path(folder, name)}: no such file")


def list_images(folder: Path, suffixes: Collection[str] = IMAGE_SUFFIXES) -> list[str]:
    """The images in a folder and below it, relative to it. Hidden files are passed over."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    paths = [path for path in visible_files(folder) if path.suffix.lower() in suffixes]
    if not paths:
        raise InputError(f"{folder}: the folder has no images")
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def visible_files(root: Path) -> Iterator[Path]:
    """Links are followed last, and a folder is read once, so a link to it adds no copies."""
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


def output_stems(
    names: Sequence[str], gets_folder: Callable[[str], bool] = lambda name: False
) -> list[str]:
    """Distinct relative paths without suffixes, none of which can leave its folder.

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


def image_ids(stems: Iterable[int | str]) -> list[int]:
    """As `image_id` gives them, but distinct even for `1` and `001`."""
    ids: dict[int, None] = {}
    for stem in stems:
        while image_id(stem) in ids:
            stem = f"{stem}_"
        ids[image_id(stem)] = None
    return list(ids)


def _confined(name: str) -> PurePosixPath:
    parts = name.replace("\\", "/").replace(":", "_").split("/")
    return PurePosixPath(*([part for part in parts if part.strip(". ")] or ["_"]))

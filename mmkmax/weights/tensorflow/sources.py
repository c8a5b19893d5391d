"""Finding a checkpoint's files: by their prefix, in a folder, or in an archive."""

import re
import tarfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from mmkmax.errors import first_few
from mmkmax.weights.tensorflow.encoding import FormatError

_ARCHIVES = (".tar.gz", ".tgz", ".tar")
_GZIP_MAGIC = b"\x1f\x8b\x08"
_OWN_SUFFIX = re.compile(r"\.(index|data-\d+-of-\d+)$")
_NOTE = "checkpoint"  # the name of a text file
_NOTED_NAME = re.compile(r'^model_checkpoint_path: *"(?:.*[/\\])?(.*)"', re.MULTILINE)


class Part(NamedTuple):
    """One of a checkpoint's files."""

    size: int
    open: Callable[[], Any]  # gives a binary file


def _is_archive(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:  # a browser may have renamed it
        return path.name.endswith(_ARCHIVES) or file.read(3) == _GZIP_MAGIC


def is_tensorflow(source: str | Path) -> bool:
    """Whether `source` is meant as a TensorFlow checkpoint, be it whole or not."""
    path = Path(source)
    if path.is_dir():
        return any(path.rglob("*.index"))
    return bool(checkpoint_paths(path))


def checkpoint_paths(source: str | Path) -> list[Path]:
    """The files on disk that `source` stands for."""
    path = Path(source)
    if _is_archive(path):
        return [path]
    if path.is_dir():
        inside = filter(Path.is_file, path.rglob("*"))
        return [one for one in inside if _OWN_SUFFIX.search(one.name) or one.name == _NOTE]
    prefix = _OWN_SUFFIX.sub("", path.name)
    beside = filter(Path.is_file, path.parent.glob("*.*"))
    return [one for one in beside if _OWN_SUFFIX.subn("", one.name) == (prefix, 1)]


@contextmanager
def checkpoint_parts(source: str | Path) -> Iterator[dict[str, Part]]:
    """Yield a checkpoint's files by suffix, such as ".index". An archive is read in place."""
    if not _is_archive(Path(source)):
        paths = checkpoint_paths(source)
        yield _one_checkpoint(
            {one.as_posix(): Part(one.stat().st_size, partial(one.open, "rb")) for one in paths}
        )
        return
    with tarfile.open(source) as archive:
        parts = {
            member.name: Part(member.size, partial(archive.extractfile, member))
            for member in archive
            if member.isfile() and not member.issparse()
        }
        while archive.fileobj.read(2**20):  # gzip checks its own sum only at the very end
            pass
        yield _one_checkpoint(parts)


def _one_checkpoint(parts: dict[str, Part]) -> dict[str, Part]:
    # macOS puts a `._` file beside each one that it packs.
    prefixes = sorted(
        name.removesuffix(".index")
        for name in parts
        if name.endswith(".index") and not PurePosixPath(name).name.startswith("._")
    )
    if not prefixes:
        raise FormatError("it has no `.index` file, as a TensorFlow checkpoint does")
    prefix, *others = [one for one in prefixes if _is_latest(one, parts)] or prefixes
    if others:
        raise FormatError(f"it has several checkpoints; give one's prefix: {first_few(prefixes)}")
    return {name.removeprefix(prefix): parts[name] for name in parts if name.startswith(prefix)}


def _is_latest(prefix: str, parts: dict[str, Part]) -> bool:
    """Whether training noted this checkpoint as its latest, perhaps by another machine's path."""
    name = PurePosixPath(prefix).name
    if not (note := parts.get(prefix.removesuffix(name) + _NOTE)):
        return False
    with note.open() as file:
        noted = _NOTED_NAME.search(file.read(2**16).decode(errors="replace"))
    return noted is not None and noted[1] == name

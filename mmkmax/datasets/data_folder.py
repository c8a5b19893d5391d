"""The folder that `import-dataset` writes and `new-config --data` reads."""

import hashlib
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from mmkmax.errors import InputError
from mmkmax.files.json_text import read_json
from mmkmax.files.writing import PARTIAL_SUFFIX, write_json

SPLIT_NAMES = ("train", "val", "test")
_RECORD = "import.json"


class Split(NamedTuple):
    annotations: Path
    images: Path
    masks: Path

    @classmethod
    def in_folder(cls, folder: Path, name: str) -> "Split":
        return cls(folder / f"{name}.json", folder / f"{name}_images", folder / name)


def splits_in(folder: Path) -> dict[str, Split]:
    splits = {name: Split.in_folder(folder, name) for name in SPLIT_NAMES}
    if not splits["train"].annotations.is_file():
        raise InputError(f"{folder}: there is no train.json; `mmkmax import-dataset` writes one")
    return {name: split for name, split in splits.items() if split.annotations.is_file()}


def record_of(folder: Path) -> dict[str, Any]:
    """How the folder was imported, if it was."""
    return read_json(folder / _RECORD) if (folder / _RECORD).is_file() else {}


def own_paths(folder: Path) -> list[Path]:
    splits = (Split.in_folder(folder, name) for name in SPLIT_NAMES)
    return [*(path for split in splits for path in split), folder / _RECORD]


def _fingerprint(folder: Path) -> str:
    """Of every file that an import owns there. A link counts by where it leads."""
    digest = hashlib.sha256()
    for own in own_paths(folder)[:-1]:
        for path in sorted((own, *own.rglob("*"))):
            if path.is_symlink() or path.is_file():
                content = bytes(path.readlink()) if path.is_symlink() else path.read_bytes()
                digest.update(bytes(path.relative_to(folder)) + content)
    return digest.hexdigest()


def _check_replaceable(folder: Path) -> None:
    """Only an earlier import may go, and only if nobody has changed it since."""
    there = [path for path in own_paths(folder) if path.exists() or path.is_symlink()]
    if there and record_of(folder).get("fingerprint") != _fingerprint(folder):
        raise InputError(
            f"{there[0]}: importing would replace this, and the folder has files that an import "
            "did not write, or that were changed since; choose another --out"
        )


@contextmanager
def new_data_folder(folder: Path, record: dict[str, Any]) -> Iterator[Path]:
    """Yield a place to write. Only if that succeeds do its splits replace those of `folder`."""
    _check_replaceable(folder)
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(PARTIAL_SUFFIX, ".", folder) as name:
            yield Path(name)
            for old, new in zip(own_paths(folder), own_paths(Path(name))):
                if old.is_dir():
                    shutil.rmtree(old)
                old.unlink(missing_ok=True)
                if new.exists():
                    new.rename(old)
            write_json(folder / _RECORD, record | dict(fingerprint=_fingerprint(folder)), indent=1)
    finally:
        with suppress(OSError):  # it is empty only after a failure
            if is_new:
                folder.rmdir()

"""The folder that `import-dataset` writes and `new-config --data` reads."""

import os
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from mmkmax.errors import InputError
from mmkmax.files.json_text import read_json
from mmkmax.files.locks import holding
from mmkmax.files.signals import uninterrupted
from mmkmax.files.writing import PARTIAL_SUFFIX

SPLIT_NAMES = ("train", "val", "test")
RECORD = "import.json"
_WORK = f".import{PARTIAL_SUFFIX}"


class Split(NamedTuple):
    """The paths of one split's JSON file, images and masks."""

    annotations: Path
    images: Path
    masks: Path

    @classmethod
    def in_folder(cls, folder: Path, name: str) -> "Split":
        """Give the paths that the split of this name has in a data folder."""
        return cls(folder / f"{name}.json", folder / f"{name}_images", folder / name)


def splits_in(folder: Path) -> dict[str, Split]:
    """The splits that a folder has. An import that was killed in its last step is settled first."""
    if (folder / _WORK / "old").is_dir():
        with _locked(folder):
            _settle(folder)
    splits = {name: Split.in_folder(folder, name) for name in SPLIT_NAMES}
    if not splits["train"].annotations.is_file():
        raise InputError(f"{folder}: there is no train.json; `mmkmax import-dataset` writes one")
    return {name: split for name, split in splits.items() if split.annotations.is_file()}


def record_of(folder: Path) -> dict[str, Any]:
    """Read the record of how a folder was imported, which is empty if it was not."""
    return read_json(folder / RECORD) if (folder / RECORD).is_file() else {}


def own_paths(folder: Path) -> list[Path]:
    """List the paths that an import may write: those of each split, and last its record."""
    splits = (Split.in_folder(folder, name) for name in SPLIT_NAMES)
    return [*(path for split in splits for path in split), folder / RECORD]


@contextmanager
def replacing_splits(folder: Path) -> Iterator[Path]:
    """Yield a place to write. Only if that succeeds do its splits replace those of `folder`."""
    is_new, staging = not folder.exists(), folder / _WORK / "new"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            try:
                _settle(folder)
                staging.mkdir(parents=True)
                yield staging
                with uninterrupted():
                    _move(own_paths(folder), staging.with_name("old"))
                    staging.rename(staging.with_name("ready"))
                    _settle(folder)
            finally:
                with uninterrupted():
                    _settle(folder)
    finally:
        with suppress(OSError):  # it is empty only after a failure
            if is_new:
                folder.rmdir()


def _settle(folder: Path) -> None:
    """Leave one whole set in the folder, from whatever point an import has reached.

    An import writes `new`, moves the earlier set to `old`, and renames `new` to `ready`. Before
    that one step the earlier set goes back, and after it the new one goes in. `train.json` leaves
    first and comes last, so nothing can train on a mixture.
    """
    work = folder / _WORK
    whole = work / "ready" if (work / "ready").is_dir() else work / "old"
    if whole.is_dir():
        _move(own_paths(whole)[::-1], folder)
    for path in (work / "old", work):  # in this order, or a remnant of `old` could go back
        if path.is_dir():
            shutil.rmtree(path)


def _move(paths: list[Path], target: Path) -> None:
    target.mkdir(exist_ok=True)
    for path in filter(os.path.lexists, paths):
        if os.path.lexists(target / path.name):
            raise InputError(f"{target / path.name}: move this away, as {path} belongs there")
        path.rename(target / path.name)


def _locked(folder: Path) -> AbstractContextManager[None]:
    """Lock the folder, after a moment's wait for any workers of a killed import."""
    return holding(folder / ".import.lock", "another import is writing here", patience=1)

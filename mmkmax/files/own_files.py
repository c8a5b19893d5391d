"""Replacing and deleting only the files that we wrote, and that nobody has changed since."""

import hashlib
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mmkmax.errors import InputError, warn_once
from mmkmax.files.journal import Journal
from mmkmax.files.writing import replacing_under_lock


def fingerprint(path: Path) -> str:
    """A short hash of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


class OwnFiles:
    """The files beside a journal, whose table `files` has their fingerprints.

    Just before a file is replaced, it gets both the new fingerprint and the old one, so it stays
    ours wherever a run is killed. An earlier release may have left a file with none at all.
    """

    def __init__(self, journal: Journal) -> None:
        self._journal, self._folder = journal, journal.path.parent

    def newest(self) -> Iterator[tuple[str, str | None]]:
        """Yield the name and last fingerprint of each file that we wrote, whatever became of it."""
        for name in self._journal.keys("files"):
            yield name, next(iter(self._journal.get("files", name)), None)

    def __contains__(self, path: Path) -> bool:
        """Whether we wrote this file, and it is not known to have changed."""
        known = self.fingerprints(path)
        return known is not None and path.is_file() and (not known or fingerprint(path) in known)

    def fingerprints(self, path: Path) -> list[str] | None:
        """Give a file's fingerprints, the newest first, or None if we never wrote it."""
        return self._journal.get("files", self._name(path))

    def check(self, path: Path, inputs: Collection[str] = ()) -> None:
        """Refuse to replace a file that is not ours, or whose real path is among the `inputs`."""
        if os.path.lexists(path) and (path not in self or os.path.realpath(path) in inputs):
            cause = "results would overwrite this file; move it, or choose another --out-dir"
            raise InputError(f"{path}: {cause}")

    @contextmanager
    def replacing(self, path: Path) -> Iterator[Path]:
        """Yield a temporary path to write, which then takes the place of `path` in one step."""
        with replacing_under_lock(path) as temporary:
            yield temporary
            self._claim(path, temporary)

    def write(self, path: Path, data: bytes) -> None:
        """Write a file in one step and record it as ours. One that is not ours is refused."""
        with self.replacing(path) as temporary:
            temporary.write_bytes(data)

    def write_together(self, texts: Mapping[Path, Iterable[str]]) -> None:
        """Write several files, but replace none until all are ready."""
        with ExitStack() as stack:
            for path, text in texts.items():
                temporary = stack.enter_context(self.replacing(path))
                with temporary.open("wb") as file:
                    file.writelines(part.encode(errors="backslashreplace") for part in text)
                self._claim(path, temporary)

    def remove(self, path: Path) -> None:
        """Delete a file if a fingerprint proves it ours, and no link leads out of the folder."""
        is_inside = path.resolve().is_relative_to(self._folder.resolve())
        if is_inside and self.fingerprints(path) and path in self:
            path.unlink()
            self._journal.put("files", self._name(path), None)

    def _claim(self, path: Path, temporary: Path) -> None:
        self.check(path)
        known, new = self.fingerprints(path), fingerprint(temporary)
        old = fingerprint(path) if path.exists() else new
        if not known and old != new:
            copy = path.with_name(f"{path.name}.{old[:8]}.bak")
            with replacing_under_lock(copy) as partial_copy:
                shutil.copyfile(path, partial_copy)
            warn_once(copy, "an earlier release's file may have been edited, so this copy is kept")
        if known != [new, old]:
            self._journal.put("files", self._name(path), [new, old])

    def _name(self, path: Path) -> str:
        return path.relative_to(self._folder).as_posix()

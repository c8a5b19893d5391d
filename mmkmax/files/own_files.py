"""Telling the files that `predict` wrote from a user's files of the same names."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mmkmax.files.growing_json import GrowingJson, GrowingList
from mmkmax.files.own_pictures import fingerprint
from mmkmax.files.writing import replacing


class OwnFiles:
    """Keeps a list of names and fingerprints. A file joins it before it appears on disk."""

    def __init__(self, listing: GrowingJson, entries: GrowingList) -> None:
        self._folder, self._listing, self._entries = listing.path.parent, listing, entries
        self._names: dict[str, str] = {}  # of the earlier files, by their real paths

    def add_earlier(self, name: str, stated: str | None = None) -> None:
        """With no fingerprint stated, the file is ours as it now is."""
        path = self._folder / name
        if path.is_file() and name not in self._entries.spans:
            self._names[os.path.realpath(path)] = name
            self._listing.add((self._entries, [name, stated or fingerprint(path)]), key=name)

    def __iter__(self) -> Iterator[str]:
        """The names of the earlier files, whether or not they have changed since."""
        return iter(self._names.values())

    def __contains__(self, path: Path) -> bool:
        """Whether an earlier run wrote it, and it has not changed since."""
        name = self._names.get(os.path.realpath(path))
        if name not in self._entries.spans or not path.is_file():
            return False
        return fingerprint(path) == self._listing.get(self._entries, name)[1]

    def remove(self, path: Path) -> str:
        self._listing.publish()
        path.unlink(missing_ok=True)
        if (name := path.relative_to(self._folder).as_posix()) in self._entries.spans:
            self._listing.remove(self._entries, name)
        return name

    def write(self, path: Path, data: bytes) -> None:
        with replacing(path) as temporary:
            temporary.write_bytes(data)
            stated = fingerprint(temporary)
            self._listing.add((self._entries, [self.remove(path), stated]))

    @contextmanager
    def growing(self, path: Path) -> Iterator[Path]:
        """For a file that is written bit by bit, and so has no fingerprint until the end."""
        name = self.remove(path)
        self._listing.add((self._entries, [name, None]), key=name)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield path
        finally:
            if path.is_file():
                self._listing.add((self._entries, [name, fingerprint(path)]))
            self._listing.remove(self._entries, name)

"""A JSON file whose lists grow on disk, and which is whole whenever its process is killed.

Each entry has a line, and each list ends in spaces. Adding an entry writes over some of those, and
removing one writes spaces over it. When a list is full, the file is copied with twice the room.
"""

import json
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

from mmkmax.errors import InputError
from mmkmax.files.writing import replacing

_BLOCK = 2**16


@dataclass(eq=False)
class GrowingList:
    """Stands for a list in a document. Its positions are bytes, from `start` in the file."""

    start: int = 0
    used: int = 0
    room: int = 0
    spans: dict[Hashable, tuple[int, int]] = field(default_factory=dict)  # of entries with keys
    keyless_end: int = 0


class GrowingJson:
    """Until `publish`, a file that is already at `path` stays as it is."""

    def __init__(self, path: Path, document: Mapping[str, Any]) -> None:
        self.path, self._is_published = path, False
        self._lists: list[GrowingList] = []
        mark = f"\0{id(self)}"

        def marked(one: GrowingList) -> list[str]:
            self._lists.append(one)
            return [mark]

        first, *rest = json.dumps(document, default=marked).split(json.dumps(mark))
        self._frame = [first.encode(), *(f"\n{part}".encode() for part in rest)]  # around the lists
        self._file: IO[bytes] = TemporaryFile()  # noqa: SIM115
        self._lay_out()

    def earlier(self) -> Iterator[tuple[GrowingList, Any]] | None:
        """The entries at `path`, read one at a time, if it was written for the same document."""
        with self.path.open("rb") as file:
            start = file.readline(len(self._frame[0]) + 1).rstrip()
        return self._entries() if start == self._frame[0] else None

    def _entries(self) -> Iterator[tuple[GrowingList, Any]]:
        lists, torn = iter(self._lists), 0
        with self.path.open("rb") as file:
            current: GrowingList | None = None
            for number, line in enumerate(file):
                if not number or line.startswith(b"]"):
                    current = next(lists, None)
                elif current and (text := line.strip(b", \r\n")):
                    try:
                        yield current, json.loads(text)
                    except ValueError:  # a kill can stop one write halfway
                        torn += 1
        if current or torn > 1:
            raise InputError(f"{self.path}: the JSON is truncated or invalid")

    def add(self, *entries: tuple[GrowingList, Any], key: Hashable = None) -> None:
        """With a `key`, an entry can be read or removed later, and takes a little memory."""
        texts: dict[GrowingList, list[bytes]] = {}
        for one, entry in entries:
            texts.setdefault(one, []).append(json.dumps(entry, allow_nan=False).encode())
        added = {one: b",\n" + b",\n".join(parts) for one, parts in texts.items()}
        if full := [one for one in added if one.used + len(added[one]) > one.room]:
            self._lay_out({one: 2 * (one.used + len(added[one])) + _BLOCK for one in full})
        for one, text in added.items():
            comma = not one.used  # the first entry has none before it
            self._write(one.start + one.used, text[comma:])
            one.used += len(text) - comma
            if key is None:
                one.keyless_end = one.used
            else:
                one.spans[key] = one.used - len(text) + 2, one.used

    def get(self, one: GrowingList, key: Hashable) -> Any:
        start, end = one.spans[key]
        self._file.seek(one.start + start)
        return json.loads(self._file.read(end - start))

    def remove(self, one: GrowingList, key: Hashable) -> None:
        """With the comma after it, or for the last entry the one before it."""
        start, end = one.spans.pop(key)
        if end == one.used:
            _, previous_end = next(reversed(one.spans.values()), (0, 0))
            start = one.used = max(previous_end, one.keyless_end)
        else:
            end += 1
        self._write(one.start + start, b" " * (end - start))

    def publish(self) -> None:
        if not self._is_published:
            self._is_published = True
            self._lay_out()

    def close(self) -> None:
        """Leaves the file without its spaces."""
        with self._file:
            if self._is_published:
                with replacing(self.path) as temporary, self._file, temporary.open("wb") as file:
                    self._file.seek(0)
                    file.writelines(text + b"\n" for line in self._file if (text := line.strip()))

    def _write(self, position: int, data: bytes) -> None:
        self._file.seek(position)
        self._file.write(data)
        self._file.flush()

    def _lay_out(self, rooms: Mapping[GrowingList, int] = {}) -> None:
        """Copy the entries to a new file, in which some lists have more room."""
        if self._is_published:
            with replacing(self.path) as temporary:
                with temporary.open("wb") as file:
                    starts = self._copy(file, rooms)
                self._file.close()  # or Windows could not replace it
            self._file = self.path.open("r+b")
        else:
            with self._file:
                starts = self._copy(unnamed := TemporaryFile(), rooms)  # noqa: SIM115
            self._file = unnamed
        for one, start in zip(self._lists, starts):
            one.start, one.room = start, rooms.get(one, one.room)

    def _copy(self, file: IO[bytes], rooms: Mapping[GrowingList, int]) -> list[int]:
        starts = []
        for before, one in zip(self._frame, self._lists):
            file.write(before)
            starts.append(file.tell())
            self._file.seek(one.start)
            room = rooms.get(one, one.room)
            for done in range(0, room, _BLOCK):
                block = self._file.read(min(_BLOCK, max(0, one.used - done)))
                file.write(block.ljust(min(_BLOCK, room - done)))
        file.write(self._frame[-1])
        return starts

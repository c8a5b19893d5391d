"""Tables of JSON values, kept in a file that survives its process being killed at any moment."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

from mmkmax.errors import InputError
from mmkmax.files.writing import flush_to_disk, naming_errors, replacing_under_lock

_HEADING = b"mmkmax journal 1\n"


class Journal:
    """Tables of JSON values by key, in a file that is only appended to.

    Each change adds a line `[table, key, value]`. A key's last line counts, and null removes it.
    Memory holds only where those lines start. One process may write at a time.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._starts: dict[str, dict[str, int | None]] = defaultdict(dict)
        self._end = 0  # where the next line goes, once this process has written one
        if path.exists():
            self._read()

    def keys(self, table: str) -> list[str]:
        """List a table's keys, in the order in which they were first set."""
        return [key for key, start in self._starts[table].items() if start]

    def get(self, table: str, key: str) -> Any:
        """Read a key's value, or None if it has none."""
        if not (start := self._starts[table].get(key)):
            return None
        with self.path.open("rb") as file:
            file.seek(start)
            return json.loads(file.readline())[2]

    def put(self, table: str, key: str, value: Any) -> None:
        """Set a key's value, or remove the key if `value` is None."""
        if not self._end:
            self._compact()
        with naming_errors(self.path), self.path.open("r+b") as file:
            file.truncate(file.seek(self._end))  # a full disk may have cut the last line short
            length = file.write(_line(table, key, value))
        self._starts[table][key] = None if value is None else self._end
        self._end += length

    def _read(self) -> None:
        with self.path.open("rb") as file:
            if file.readline(len(_HEADING)) != _HEADING:
                raise InputError(f"{self.path}: not a journal that this mmkmax can read")
            for number, line in enumerate(file, 2):
                if not line.endswith(b"\n"):  # its writer was killed
                    break
                try:
                    table, key, value = json.loads(line)
                    self._starts[table][key] = None if value is None else file.tell() - len(line)
                except (ValueError, TypeError):
                    raise InputError(f"{self.path}: line {number} is damaged") from None

    def _compact(self) -> None:
        """Replace the file with one that has only the lines that count."""
        keys = [(table, key) for table in self._starts for key in self.keys(table)]
        with replacing_under_lock(self.path) as temporary:
            with temporary.open("wb") as file:
                file.write(_HEADING)
                file.writelines(_line(*key, self.get(*key)) for key in keys)
            flush_to_disk(temporary)
        self._read()
        self._end = self.path.stat().st_size


def _line(table: str, key: str, value: Any) -> bytes:
    return json.dumps([table, key, value], allow_nan=False).encode() + b"\n"

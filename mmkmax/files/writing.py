"""Writes that either finish or leave the old file whole."""

import csv
import io
import json
import math
import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from mmkmax.errors import InputError

PARTIAL_SUFFIX = ".partial"


@contextmanager
def naming_errors(path: Path, temporary: Path | None = None) -> Iterator[None]:
    """Make an `OSError` name `path`, if it names no file or only the `temporary` one."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        # PyTorch hides a full disk behind an error of its own.
        cause = error if isinstance(error, OSError) else error.__context__
        if not isinstance(cause, OSError):
            raise
        named = [str(one) for one in (cause.filename, cause.filename2) if one]
        if named and not (temporary and any(one.endswith(temporary.name) for one in named)):
            raise
        raise OSError(cause.errno, cause.strerror or str(cause), str(path)) from error


def replacing(path: Path) -> AbstractContextManager[Path]:
    """Yield a temporary path to write, which then takes the place of `path` in one step."""
    return _replacing(path, uuid.uuid4().hex)


def replacing_under_lock(path: Path) -> AbstractContextManager[Path]:
    """As `replacing`, for a file with one writer at a time.

    The temporary name is always the same, so each writer clears up after one that was killed.
    """
    return _replacing(path, path.name[-60:])  # a name may have only 255 bytes


@contextmanager
def _replacing(path: Path, name: str) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{name}{PARTIAL_SUFFIX}")
    try:
        with naming_errors(path, temporary):
            temporary.unlink(missing_ok=True)
            yield temporary
            temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def protect_input(source: str | Path, target: str | Path) -> None:
    """Refuse to write `target` if it is the same file as `source`."""
    if Path(source).resolve() == Path(target).resolve():
        raise InputError(f"{source}: this input would be overwritten; write somewhere else")


def flush_to_disk(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, replacing any earlier file in one step."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, document: Any, indent: int | None = None) -> None:
    """Write a JSON file, replacing any earlier one in one step. NaN is refused."""
    write_text(path, json.dumps(document, indent=indent, allow_nan=False) + "\n")


def json_lines(value: Any) -> Iterator[str]:
    """Yield JSON text piece by piece. An iterator becomes a list, with each entry on a line."""
    if isinstance(value, dict):
        yield "{"
        for index, (key, item) in enumerate(value.items()):
            yield f"{', ' if index else ''}{json.dumps(key)}: "
            yield from json_lines(item)
        yield "}"
    elif isinstance(value, Iterator):
        yield "["
        for index, entry in enumerate(value):
            yield f"{',' if index else ''}\n{json.dumps(entry, allow_nan=False)}"
        yield "\n]"
    else:
        yield json.dumps(value, allow_nan=False)


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Format rows as CSV.

    Text that a spreadsheet would run as a formula gets an apostrophe; NaN is left empty.
    """

    def cell(value: Any) -> Any:
        if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
            return f"'{value}"
        return "" if isinstance(value, float) and math.isnan(value) else value

    text = io.StringIO()
    csv.writer(text).writerows([cell(value) for value in row] for row in rows)
    return text.getvalue()


def write_csv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    write_text(path, csv_text(rows))

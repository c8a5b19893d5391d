"""Python source for config values."""

import keyword
import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from textwrap import wrap
from typing import Any

_LINE_LENGTH = 100


class Code(str):
    """An expression of ours, written as it is. Any other string is quoted."""


@dataclass
class Noted:
    """A value that is written with a comment."""

    value: Any
    note: str


def _is_name(key: Any) -> bool:
    return isinstance(key, str) and key.isidentifier() and not keyword.iskeyword(key)


def source(value: Any, indent: int = 0, used: int = 0) -> str:
    """Code for a value: on one line if that fits after `used` columns, or else an item a line."""
    if isinstance(value, Code):
        return value
    if isinstance(value, Mapping) and not all(map(_is_name, value)):
        items = [(f"{_literal(key)}: ", item) for key, item in value.items()]
        start, end = "{", "}"
    elif isinstance(value, Mapping):
        items, (start, end) = [(f"{key}=", item) for key, item in value.items()], ("dict(", ")")
    elif isinstance(value, list):
        items, (start, end) = [("", item) for item in value], ("[", "]")
    elif isinstance(value, tuple) and not all(isinstance(one, int | str) for one in value):
        items = [("", item) for item in value]
        start, end = ("(", ")") if len(value) > 1 else ("tuple([", "])")
    else:
        return _literal(str(value) if isinstance(value, Path) else value)
    return _bracketed(start, items, end, indent, used)


def statement(name: str, value: Any) -> str:
    """An assignment to a top-level variable."""
    return "\n".join(_lines(f"{name} = ", value, 0, ""))


def _lines(key: str, value: Any, indent: int, end: str) -> list[str]:
    """One item's lines. Its note goes at the line's end if it fits there, and otherwise above."""
    value, note = (value.value, value.note) if isinstance(value, Noted) else (value, "")
    margin, note = " " * indent, " ".join(note.split())
    line = margin + key + source(value, indent, indent + len(key)) + end
    if note and "\n" not in line and len(line) + len(note) + 4 <= _LINE_LENGTH:
        return [f"{line}  # {note}"]
    return [*(f"{margin}# {part}" for part in wrap(note, _LINE_LENGTH - indent - 2)), line]


def _literal(value: Any) -> str:
    if isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    text = repr(value)
    if isinstance(value, str) and not {"'", '"'} & set(value):
        text = f'"{text[1:-1]}"'
    if isinstance(value, set):  # its own braces must stay
        return f"set({source(sorted(value, key=repr))})"
    return text.replace("{", r"\x7b")  # MMEngine would expand {{ ... }} even inside a string


def _bracketed(start: str, items: list[tuple[str, Any]], end: str, indent: int, used: int) -> str:
    parts = [_lines(key, item, indent + 4, ",") for key, item in items]
    line = start + " ".join(part[-1].lstrip() for part in parts).removesuffix(",") + end
    has_notes = any(isinstance(item, Noted) for _, item in items)
    if not has_notes and "\n" not in line and used + len(line) < _LINE_LENGTH:
        return line
    return "\n".join([start, *chain(*parts), " " * indent + end])

"""Python source for config values."""

import keyword
import math
from collections.abc import Mapping
from pathlib import Path
from textwrap import wrap
from typing import Any

_LINE_LENGTH = 100


class Code(str):
    """An expression of ours, written as it is. Any other string is quoted."""


def is_name(key: Any) -> bool:
    return isinstance(key, str) and key.isidentifier() and not keyword.iskeyword(key)


def source(value: Any, indent: int = 0, used: int = 0) -> str:
    """On one line if that fits after the `used` columns; otherwise an item a line."""
    if isinstance(value, Code):
        return value
    if isinstance(value, Mapping) and not all(map(is_name, value)):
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


def call(function: str, *arguments: Any, **keywords: Any) -> str:
    items = [("", item) for item in arguments] + [(f"{k}=", v) for k, v in keywords.items()]
    return _bracketed(f"{function}(", items, ")", 0, 0)


def commented(line: str, *notes: str | None) -> list[str]:
    """The first note goes at the line's end if it fits, and any other above it."""
    first, *rest = [note for note in notes if note] or [""]
    if first and len(line) + len(first) + 4 <= _LINE_LENGTH:
        line, first = f"{line}  # {first}", ""
    return [
        *(f"# {part}" for note in (first, *rest) for part in wrap(note, _LINE_LENGTH - 2)),
        line,
    ]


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
    inner = indent + 4
    parts = [key + source(item, inner, inner + len(key)) for key, item in items]
    line = start + ", ".join(parts) + end
    if "\n" not in line and used + len(line) < _LINE_LENGTH:
        return line
    return "\n".join([start, *(f"{' ' * inner}{part}," for part in parts), " " * indent + end])

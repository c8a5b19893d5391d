"""Python source for config values."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

_LINE_LENGTH = 100


class Code(str):
    """An expression of ours, written as it is. Any other string is quoted."""


def source(value: Any, indent: int = 0, used: int = 0) -> str:
    """On one line if that fits after the `used` columns; otherwise an item a line."""
    if isinstance(value, Code):
        return value
    if isinstance(value, Mapping):
        items, (start, end) = [(f"{key}=", item) for key, item in value.items()], ("dict(", ")")
    elif isinstance(value, list):
        items, (start, end) = [("", item) for item in value], ("[", "]")
    else:  # MMEngine would expand {{ ... }} even inside a string
        return repr(str(value) if isinstance(value, Path) else value).replace("{", r"\x7b")
    inner = indent + 4
    parts = [key + source(item, inner, inner + len(key)) for key, item in items]
    line = start + ", ".join(parts) + end
    if "\n" not in line and used + len(line) < _LINE_LENGTH:
        return line
    return "\n".join([start, *(f"{' ' * inner}{part}," for part in parts), " " * indent + end])

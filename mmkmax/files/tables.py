"""Tables that read well both in a terminal and as Markdown."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any


def rows_of(figures: Mapping[str, Mapping[str, Any]], heading: str) -> list[list[Any]]:
    """A header and rows, from values by row and column. `heading` is that of the rows' names."""
    columns = list(next(iter(figures.values()), ()))
    return [[heading, *columns], *([name, *row.values()] for name, row in figures.items())]


def number_text(value: float) -> str:
    """Format a count with commas, any other number to one decimal, and NaN as "n/a"."""
    if isinstance(value, int):
        return f"{value:,}"
    return "n/a" if math.isnan(value) else f"{value:.1f}"


def _cell(value: Any) -> str:
    if isinstance(value, int | float):
        return number_text(value)
    return plain_text(value)


def plain_text(value: Any) -> str:
    """Escape a value so that Markdown shows it as text. An underscore between letters stays."""
    text = " ".join(str(value).split())
    return re.sub(r"[\\|`*<>\[\]~&$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def markdown_table(rows: Sequence[Sequence[Any]]) -> str:
    """Format rows as a table with the first as its header. Text aligns left, and numbers right."""
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(*cells)]
    left = [isinstance(value, str) for value in rows[-1]]
    cells.insert(1, ["-" * (w - 1) + ("-" if text else ":") for w, text in zip(widths, left)])
    aligned = (
        [cell.ljust(w) if text else cell.rjust(w) for cell, w, text in zip(row, widths, left)]
        for row in cells
    )
    return "\n".join(f"| {' | '.join(row)} |" for row in aligned)

"""Tables for a paper."""

import re
from collections.abc import Sequence

_ESCAPES = str.maketrans(
    {
        **{sign: rf"\{sign}" for sign in "&%$#_{}"},
        **{sign: f"{{{sign}}}" for sign in "[]*"},  # which the end of a row would take as its own
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "–": "--",
        "±": r"$\pm$",
    }
)


def _escaped(cell: str) -> str:
    """Escape TeX's signs, and part the hyphens and quotes that it would join into one sign."""
    escaped = (part.translate(_ESCAPES) for part in re.split("(?<=-)(?=-)|(?<=')(?=')", cell))
    return " ".join("{}".join(escaped).split())


def latex_table(rows: Sequence[Sequence[str]], text_columns: int, comment: str) -> str:
    """Format a header and rows as a `tabular` of booktabs, in which every cell stays text."""
    cells = (map(_escaped, row) for row in rows)
    header, *body = (" & ".join(row) + r" \\" for row in cells)
    columns = "l" * text_columns + "r" * (len(rows[0]) - text_columns)
    start = f"% It needs the package booktabs. {comment}", rf"\begin{{tabular}}{{{columns}}}"
    lines = *start, r"\toprule", header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"
    return "\n".join(lines) + "\n"

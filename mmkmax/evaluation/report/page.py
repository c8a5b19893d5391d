"""Filling the report's template. Jinja escapes every value, so users' names stay text."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from mmkmax.errors import InputError
from mmkmax.evaluation.explain.error_kinds import Kind
from mmkmax.evaluation.explain.examples import Example
from mmkmax.evaluation.explain.explanation import VOID, Explanation
from mmkmax.evaluation.metrics.scores import Scores
from mmkmax.evaluation.report.pictures import COLORS, suspect_pictures, worst_panels
from mmkmax.files.tables import number_text, rows_of
from mmkmax.files.writing import write_text

_FOLDER = Path(__file__).parent
_PICTURE_BYTES = 12_000_000  # for the whole page, however many results it has
_SUSPECTS_DRAWN, _SUSPECTS_LISTED = 40, 500
_HEADLINES = {
    "PQ": "PQ",
    "PQ_th": "PQ, things",
    "PQ_st": "PQ, stuff",
    "mIoU": "mIoU",
    "boundary_PQ": "boundary PQ",
    "SQ": "SQ",
    "RQ": "RQ",
    "AP": "AP",
}
_MEANINGS = {
    Kind.WRONG_CLASS: "The right region, with another class's name",
    Kind.MERGED: "One prediction covers several true segments",
    Kind.SPLIT: "Several predictions share one true segment",
    Kind.POOR_OUTLINE: "An inexact match, or an attempt that falls short",
    Kind.MISSED: "A true segment with no attempt at it",
    Kind.INVENTED: "A prediction with no true segment behind it",
}

Rows = Sequence[Sequence[Any]]


def report_path(report: bool | str | Path, folder: Path) -> Path | None:
    """Read the `report` option as a file's path, or None. True means the folder's `report.html`.

    Only an .html file is taken, so that no slip can replace a config or a checkpoint.
    """
    if isinstance(report, bool):
        return folder / "report.html" if report else None
    if Path(report).suffix.lower() not in (".html", ".htm") or Path(report).is_dir():
        raise InputError(f"{report}: the report must be an .html file")
    return Path(report)


def _confusion(explanation: Explanation) -> dict[str, Any]:
    """Lay out the confusion matrix in percent of true pixels, without empty rows and columns."""
    pixels, names = explanation.confusion, np.array([*explanation.classes.names, VOID], object)
    rows = np.flatnonzero(pixels.any(1))
    columns = np.union1d(rows, np.flatnonzero(pixels.any(0)))
    shares = explanation.confusion_shares()[np.ix_(rows, columns)]
    return dict(columns=names[columns].tolist(), rows=list(zip(names[rows], shares.tolist())))


def _section(title: str, scores: Scores, picture_bytes: int) -> dict[str, Any]:
    if not isinstance(explanation := scores.explanation, Explanation):
        raise InputError(f"{title}: a report needs scores that were made with `explain=True`")
    header, *rows = scores.rows()
    kinds = ["thing" if one.isthing else "stuff" for one in scores.classes]
    classes, means = rows[: len(kinds)], rows[len(kinds) :]
    if explanation.breakdown:
        header.insert(1, "kind")
        for row, kind in zip(rows, [*kinds, *[""] * len(means)]):
            row.insert(1, kind)
    return dict(
        title=title,
        scores=scores,
        explanation=explanation,
        classes=[header, *classes],
        means=means if explanation.breakdown else means[-1:],
        confusion=_confusion(explanation),
        worst=list(worst_panels(explanation, picture_bytes)),
    )


def write_report(
    path: Path,
    title: str,
    results: Mapping[str, Scores],
    overview: Mapping[str, Rows] | None = None,
    suspects: tuple[Rows, Sequence[Example]] | None = None,
) -> None:
    """Write explained scores as one HTML page.

    Args:
        path: The file to write.
        title: The page's title.
        results: The scores of each section, by its heading.
        overview: Tables to put before the sections, by their headings.
        suspects: A table of labels that look wrong, most likely first, and their examples.
    """
    rows, examples = suspects or ([], [])
    classes = next(iter(results.values())).classes
    drawn = [suspect_pictures(one, classes) for one in examples[:_SUSPECTS_DRAWN]]
    jinja = Environment(
        loader=FileSystemLoader(_FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    jinja.filters.update(number=number_text, rows=rows_of)
    script = (_FOLDER / "sort.js").read_text(encoding="utf-8")
    page = jinja.get_template("page.html").render(
        title=title,
        overview=overview or {},
        sections=[_section(*item, _PICTURE_BYTES // len(results)) for item in results.items()],
        suspect_rows=rows[: 1 + _SUSPECTS_LISTED],
        suspects=[(row[:5], own) for row, own in zip(rows[1:], drawn)],
        headlines=_HEADLINES,
        meanings=_MEANINGS,
        colors=COLORS,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    write_text(path, page.encode(errors="replace").decode())  # a file's name may not be Unicode

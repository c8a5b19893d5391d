"""The check's Markdown file."""

import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.on_gpu.jobs import Job, Result, Section, Setup
from mmkmax.cli.doctor import installed_stack
from mmkmax.files.tables import markdown_table
from mmkmax.files.writing import write_text

_LONGEST_FAULT = 10_000  # characters


class Report:
    """Collects the jobs' results, and writes the whole file again after each."""

    def __init__(self, path: Path, setup: Setup, jobs: Sequence[Job]) -> None:
        self.path, self.setup, self.unfinished = path, setup, list(jobs)
        self.tables: dict[Section, dict[str, dict[str, str]]] = {job.section: {} for job in jobs}
        self.failures: list[tuple[str, str]] = []
        self._stack, self._start = installed_stack(), time.monotonic()
        self._write()

    def add(self, job: Job, result: Result) -> None:
        cells = result.cells
        if result.fault:
            cells = {column: f"FAILED {text}".strip() for column, text in cells.items()}
            self.failures.append((f"{result.row}: {', '.join(cells)}", result.fault))
        self.tables[job.section].setdefault(result.row, {}).update(cells)
        print(f"{result.row}: {cells}", flush=True)
        self._write()

    def finish(self, job: Job) -> None:
        self.unfinished.remove(job)
        self._write()

    def summary(self) -> str:
        """How far the check has got, in one sentence."""
        minutes = (time.monotonic() - self._start) / 60
        state = "finished" if not self.unfinished else "NOT FINISHED"
        return f"{state} after {minutes:.1f} minutes, with {len(self.failures)} failure(s)."

    def _write(self) -> None:
        parts = ["# The check of a GPU", f"It has {self.summary()}"]
        if self.unfinished:
            parts.append(f"Still to do: {'; '.join(job.name for job in self.unfinished)}.")
        if self.setup.device != "cuda" or self.setup.small:
            parts.append(
                "**This is a trial of the check itself**, on no real GPU or at a small size. "
                "Its times and its memory say nothing of any card."
            )
        parts.append(markdown_table([["part", "found"], *self._stack]))
        for section, rows in self.tables.items():
            columns = [*dict.fromkeys(column for cells in rows.values() for column in cells)]
            body = [[row, *(cells.get(one, "") for one in columns)] for row, cells in rows.items()]
            if body:
                table = markdown_table([["", *columns], *body])
                parts += [f"## {section.title}", section.text, table]
        for title, fault in self.failures:
            if len(fault) > _LONGEST_FAULT:  # a compiler's can have thousands of lines
                fault = f"{fault[: _LONGEST_FAULT // 2]}\n...\n{fault[-_LONGEST_FAULT // 2 :]}"
            parts += [f"## Failed: {title}", f"````text\n{fault.strip()}\n````"]
        write_text(self.path, "\n\n".join(parts) + "\n")

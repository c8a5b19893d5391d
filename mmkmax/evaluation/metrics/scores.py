"""Results in percent. NaN means that there was nothing to score."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from mmkmax.files.names import folder_name
from mmkmax.files.tables import markdown_table, plain_text
from mmkmax.files.writing import write_csv, write_json
from mmkmax.structures import ClassList


def percent(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Divide in percent, with NaN where the whole is 0."""
    return np.divide(100 * part, whole, out=np.full(part.shape, np.nan), where=whole > 0)


def mean_of_scored(values: np.ndarray) -> float:
    """Average the values that are not NaN, or return NaN if there are none."""
    scored = values[~np.isnan(values)]
    return float(scored.mean()) if len(scored) else math.nan


def _with_nulls(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _with_nulls(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_nulls(item) for item in value]
    return None if isinstance(value, float) and math.isnan(value) else value


def write_figures(path: Path, figures: Any) -> None:
    """Write figures as JSON, with null where there was nothing to score."""
    write_json(path, _with_nulls(figures), indent=1)


def write_metrics(path: Path, metrics: Mapping[str, Any]) -> None:
    """Write flat metrics as JSON, without evaluators' prefixes unless they tell figures apart."""
    bare = [key.rpartition("/")[2] for key in metrics]
    keys = bare if len(set(bare)) == len(bare) else metrics
    write_figures(path, dict(zip(keys, map(float, metrics.values()))))


def explanation_path(metrics_path: Path) -> Path:
    """Name the file beside the metrics that holds their explanation."""
    return metrics_path.with_name(f"{metrics_path.stem}_explained.json")


def thing_and_stuff(classes: ClassList) -> dict[str, np.ndarray]:
    """Return the masks of the two groups of classes, by the suffix of their keys."""
    return {"_th": classes.is_thing, "_st": ~classes.is_thing}


class Explained(Protocol):
    """What scores need of an `Explanation`, which is built on top of them."""

    def text(self) -> str: ...

    def document(self) -> dict[str, Any]: ...


@dataclass
class Scores:
    """The figures of one evaluation, for each class and on average.

    Args:
        classes: Those that were scored.
        summary: The means, such as `PQ`, `PQ_th` and `mIoU`.
        per_class: Each figure's values, (C,).
        explanation: The confidence intervals and the kinds of error, if they were asked for.
        notes: What a reader of the figures must know.
        things_only: Whether they are an instance model's.
        sets: The scores of each of several sets, by name.
        label_notes: Those of the `notes` that are about the labels, and so hold for any model.
    """

    classes: ClassList
    summary: dict[str, float] = field(default_factory=dict)
    per_class: dict[str, np.ndarray] = field(default_factory=dict)
    explanation: Explained | None = None  # if it was asked for
    notes: list[str] = field(default_factory=list)  # what a reader of the figures must know
    things_only: bool = False  # an instance model's
    sets: dict[str, "Scores"] = field(default_factory=dict)
    label_notes: list[str] = field(default_factory=list)

    def only(self, kept: np.ndarray) -> "Scores":
        """Leave out the rows of classes that had nothing to score. `kept` flags the others."""
        per_class = {name: values[kept] for name, values in self.per_class.items()}
        return replace(self, classes=ClassList(compress(self.classes, kept)), per_class=per_class)

    def figures(self) -> dict[str, float]:
        """Return the means, and those of each set as `NAME/KEY`."""
        of_sets = ((name, one.summary.items()) for name, one in self.sets.items())
        return self.summary | {f"{name}/{key}": x for name, own in of_sets for key, x in own}

    @property
    def lacks_stuff(self) -> bool:
        """Whether there are stuff classes that the model cannot give, so that no mean has all."""
        return self.things_only and not self.classes.is_thing.all()

    def add(self, name: str, per_class: np.ndarray, mean_name: str | None = None) -> None:
        """Add a figure for each class, and their mean under `mean_name` or the same name."""
        self.per_class[name] = per_class
        self.summary[mean_name or name] = mean_of_scored(per_class)

    def add_with_groups(self, **columns: np.ndarray) -> None:
        """Add figures as `add` does, and also their means over things and over stuff."""
        for name, values in columns.items():
            self.add(name, values)
            if self.lacks_stuff:
                self.summary[name] = math.nan
        for suffix, group in thing_and_stuff(self.classes).items():
            for name, values in columns.items():
                self.summary[name + suffix] = mean_of_scored(values[group])

    def rows(self) -> list[list[Any]]:
        """Tabulate the figures: a header, then the classes, then the means over groups of them."""
        is_thing, columns = self.classes.is_thing, self.per_class.values()
        every = np.full_like(is_thing, not self.lacks_stuff)
        groups = {"(things)": is_thing, "(stuff)": ~is_thing, "(all)": every}
        return [
            ["class", *self.per_class],
            *([name, *map(float, values)] for name, *values in zip(self.classes.names, *columns)),
            *(
                [name, *(mean_of_scored(c[group]) for c in columns)]
                for name, group in groups.items()
            ),
        ]

    def table(self, classwise: bool = True) -> str:
        """Write the rows as a Markdown table; without `classwise`, only the means."""
        header, *rows = self.rows()
        return markdown_table([header, *(rows if classwise else rows[len(self.classes) :])])

    def text(self, classwise: bool = True) -> str:
        """Write the table, followed by the notes and any explanation."""
        explained = [self.explanation.text()] if self.explanation else []
        sets = [f"{plain_text(name)}:\n\n{one.text(classwise)}" for name, one in self.sets.items()]
        whole = ["All the sets together, each for what it can tell:"] if sets else []
        return "\n\n".join([*sets, *whole, self.table(classwise), *self.notes, *explained])

    def write_table(self, path: Path) -> None:
        """Write the rows as a CSV file, and those of each set in a folder of its name."""
        write_csv(path, self.rows())
        for name, one in self.sets.items():
            one.write_table(path.parent / folder_name(name) / path.name)

    def write_explanation(self, metrics_path: Path) -> None:
        """Write any explanation beside the metrics: `metrics_explained.json` for `metrics.json`."""
        if self.explanation:
            write_figures(explanation_path(metrics_path), self.explanation.document())

"""Results in percent. NaN means that there was nothing to score."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mmkmax.files.tables import markdown_table
from mmkmax.files.writing import write_csv, write_json
from mmkmax.structures import ClassList


def percent(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(100 * part, whole, out=np.full(len(part), np.nan), where=whole > 0)


def mean_of_scored(values: np.ndarray) -> float:
    scored = values[~np.isnan(values)]
    return float(scored.mean()) if len(scored) else math.nan


def write_metrics(path: Path, metrics: Mapping[str, Any]) -> None:
    """Flat JSON, with null where there was nothing to score."""
    values = {key.rpartition("/")[2]: float(value) for key, value in metrics.items()}
    write_json(path, {key: None if math.isnan(v) else v for key, v in values.items()}, indent=1)


@dataclass
class Scores:
    classes: ClassList
    summary: dict[str, float] = field(default_factory=dict)
    per_class: dict[str, np.ndarray] = field(default_factory=dict)

    def add(self, name: str, per_class: np.ndarray, mean_name: str | None = None) -> None:
        self.per_class[name] = per_class
        self.summary[mean_name or name] = mean_of_scored(per_class)

    def rows(self) -> list[list[Any]]:
        """A header, then the classes, then the means over groups of them."""
        is_thing, columns = self.classes.is_thing, self.per_class.values()
        groups = {"(things)": is_thing, "(stuff)": ~is_thing, "(all)": np.ones_like(is_thing)}
        return [
            ["class", *self.per_class],
            *([name, *map(float, values)] for name, *values in zip(self.classes.names, *columns)),
            *(
                [name, *(mean_of_scored(c[group]) for c in columns)]
                for name, group in groups.items()
            ),
        ]

    def table(self) -> str:
        return markdown_table(self.rows())

    def write_table(self, path: Path) -> None:
        write_csv(path, self.rows())

"""Where PQ's points went: by kind of error, by class and by size of segment."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmkmax.evaluation.explain.error_kinds import Kind
from mmkmax.evaluation.metrics.panoptic_quality import panoptic_quality, segment_count
from mmkmax.evaluation.metrics.scores import mean_of_scored, percent
from mmkmax.structures import ClassList

_SIZES = dict(small=(0, 32**2), medium=(32**2, 96**2), large=(96**2, np.inf))  # COCO's, in pixels

Figures = dict[str, dict[str, Any]]  # by row, then by column


@dataclass
class Breakdown:
    """Splits the points that PQ lost by kind of error, by class and by size."""

    classes: ClassList
    outcomes: np.ndarray  # the `OUTCOME` records of all images

    def _by_class(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.outcomes["label"], values, len(self.classes))

    def statistics(self, mended: Collection[Kind] = ()) -> np.ndarray:
        """Compute PQ's (4, C) statistics as they would be without the `mended` kinds of error."""
        is_true = self.outcomes["is_true"]
        is_mended = np.isin(self.outcomes["kind"], list(mended))
        # A relabelled, parted or joined segment keeps its outline, unless that is mended too.
        better = is_true if Kind.POOR_OUTLINE in mended else self.outcomes["mended_iou"]
        iou = np.where(is_mended, better, self.outcomes["iou"])
        columns = iou, iou > 0, ~is_true & ~is_mended, is_true & (iou == 0)
        return np.stack([self._by_class(column) for column in columns])

    def quality(self, mended: Collection[Kind] = ()) -> float:
        """Compute PQ as it would be without the `mended` kinds of error."""
        return mean_of_scored(panoptic_quality(self.statistics(mended)))

    def _columns(self, kind: Kind) -> dict[str, np.ndarray]:
        """Compute each class's figures for one kind.

        Its lost points add up to 100 − PQ over all.
        """
        own, iou = self.outcomes["kind"] == kind, self.outcomes["iou"]
        count, is_true = segment_count(self.statistics()), self.outcomes["is_true"]
        lost = own * np.where(iou > 0, 1 - iou, 0.5)
        return {
            "misses": self._by_class(own & is_true & (iou == 0)).astype(int),
            "false segments": self._by_class(own & ~is_true).astype(int),
            "points lost": percent(self._by_class(lost), count),
            "lost in matches": percent(self._by_class(lost * (iou > 0)), count),
            "PQ if mended": panoptic_quality(self.statistics([kind])),
        }

    def by_kind(self) -> Figures:
        """Tabulate the kinds of error. Counts are summed over the classes, and points averaged."""
        return {
            kind.words: {
                key: int(values.sum()) if values.dtype == int else mean_of_scored(values)
                for key, values in self._columns(kind).items()
            }
            for kind in Kind
        }

    def by_class(self) -> dict[str, Figures]:
        """Tabulate each column of `by_kind` by class and kind, for classes that have segments."""
        tables: dict[str, Figures] = {}
        for kind in Kind:
            for column, values in self._columns(kind).items():
                for label in np.unique(self.outcomes["label"]):
                    row = tables.setdefault(column, {}).setdefault(self.classes[label].name, {})
                    row[kind.words] = values[label].item()
        return tables

    def by_size(self) -> Figures:
        """Tabulate PQ by size.

        A match goes by its true segment's area, a false segment by its own.
        """
        figures, areas = {}, self.outcomes["area"]
        for size, (least, limit) in _SIZES.items():
            own = Breakdown(self.classes, self.outcomes[(least <= areas) & (areas < limit)])
            _, matched, false, missed = own.statistics().sum(1).astype(int).tolist()
            counts = {"matches": matched, "misses": missed, "false segments": false}
            figures[size] = counts | {"PQ": own.quality()}
        return figures

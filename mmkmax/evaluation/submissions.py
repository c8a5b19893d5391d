"""Files for the benchmarks' test servers. None needs ground truth."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from mmdet.registry import METRICS
from mmengine.logging import print_log

from mmkmax.datasets.cityscapes import frame_name
from mmkmax.errors import InputError
from mmkmax.evaluation.base import PerImageMetric
from mmkmax.evaluation.sources.predictions import Instances, Predictions
from mmkmax.files.images import write_image
from mmkmax.files.panoptic_writer import LABELLER, Entry, PanopticWriter
from mmkmax.files.writing import write_text
from mmkmax.structures import ClassList, known_classes


@METRICS.register_module()
class CocoPanopticSubmission(PerImageMetric):
    """Writes the predictions in COCO panoptic format: `NAME.json` and `NAME/*.png`.

    Args:
        out_dir: The folder for both. `tools/test.py` fills in its work folder.
        name: The files' `NAME`.
        min_score: Segments with a lower class probability become void. It may be a list with a
            number for each class, in which None keeps none of that class.
        labeller: Words on the model that made the labels, for any score on them to repeat.
        kwargs: `prefix`, `collect_device` and `collect_dir`, as for any metric.
    """

    def __init__(
        self,
        out_dir: str = ".",
        name: str = "predictions",
        min_score: float | Sequence[float | None] = 0.0,
        labeller: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.out_dir, self.name, self.min_score = Path(out_dir), name, min_score
        self.labeller, self._things_only = labeller, False

    @cached_property
    def _writer(self) -> PanopticWriter:
        return PanopticWriter(self.out_dir / f"{self.name}.json", self.classes)

    def process_image(self, sample: Mapping[str, Any]) -> Entry:
        predictions = Predictions(sample, len(self.classes))
        segments, self._things_only = predictions.segments(), predictions.has_things_only
        scores = predictions.scores(segments)
        least = np.broadcast_to(np.array(self.min_score, float), len(self.classes))
        kept = scores >= least[segments.labels].astype(scores.dtype)
        names = sample["img_id"], sample["img_name"], sample["output_stem"]
        return self._writer.write_mask(*names, segments.keep(kept), scores[kept].tolist())

    def compute_metrics(self, results: list[Entry]) -> dict[str, float]:
        promises = {LABELLER: self.labeller} if self.labeller else {}
        self._writer.write_json(results, True, self._things_only, promises)
        print_log(f"Wrote {len(results)} images' results to {self._writer.json_path}", "current")
        return {}


def cityscapes_label_ids(classes: ClassList) -> np.ndarray:
    """Look up the official Cityscapes id of each label."""
    official = known_classes.cityscapes()
    labels = classes.labels_in(official)
    if (labels < 0).any():
        raise InputError(f"{classes[labels.argmin()].name!r} is not a Cityscapes class")
    return np.array([official[label].id for label in labels])


def write_cityscapes_masks(
    folder: Path, frame: str, instances: Instances, label_ids: np.ndarray
) -> Iterator[tuple[str, int, float]]:
    """Write each mask, and yield its relative path, label id and score."""
    for index, (mask, label, score) in enumerate(zip(*instances)):
        name = f"masks/{frame}_{index}.png"
        write_image(folder / name, mask)
        yield name, int(label_ids[label]), float(score)


@METRICS.register_module()
class CityscapesSubmission(PerImageMetric):
    """Writes the predictions for Cityscapes' three benchmarks, each in a folder of its own.

    Args:
        out_dir: Where the folders `panoptic`, `semantic` and `instance` go. `tools/test.py` fills
            in its work folder.
        kwargs: `prefix`, `collect_device` and `collect_dir`, as for any metric.
    """

    def __init__(self, out_dir: str = ".", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.out_dir = Path(out_dir)
        json_path = self.out_dir / "panoptic" / "predictions.json"
        self._writer = PanopticWriter(json_path, known_classes.cityscapes())

    def process_image(self, sample: Mapping[str, Any]) -> Entry:
        frame = frame_name(sample["img_name"]).replace(" ", "_")  # a space separates fields
        label_ids = cityscapes_label_ids(self.classes)
        predictions = Predictions(sample, len(self.classes))

        semantic = np.append(label_ids, 0).astype(np.uint8).take(predictions.semantic())
        write_image(self.out_dir / "semantic" / f"{frame}.png", semantic)

        folder = self.out_dir / "instance"
        masks = write_cityscapes_masks(folder, frame, predictions.instances(), label_ids)
        write_text(folder / f"{frame}.txt", "".join("{} {} {}\n".format(*mask) for mask in masks))

        segments = predictions.segments()
        labels = self.classes.labels_in(self._writer.classes)[segments.labels]
        return self._writer.write_mask(
            frame, sample["img_name"], frame, replace(segments, labels=labels)
        )

    def compute_metrics(self, results: list[Entry]) -> dict[str, float]:
        self._writer.write_json(results)
        print_log(f"Wrote {len(results)} frames' results under {self.out_dir}", "current")
        return {}

"""Mask AP by cityscapesscripts, matched an image at a time instead of through a results folder."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mmkmax.compat.cityscapes_scripts import instance_evaluator
from mmkmax.evaluation.sources.predictions import Instances
from mmkmax.evaluation.submissions import cityscapes_label_ids, write_cityscapes_masks
from mmkmax.files.images import open_image
from mmkmax.structures import ClassList, Segments


class CityscapesAP:
    """Computes mask AP by Cityscapes' rules.

    The truth is the frame's `instanceIds` image if it has one, and otherwise its things.
    """

    notes = matches = ()  # see `CocoAP`

    def __init__(self, classes: ClassList) -> None:
        self.classes, self.label_ids = classes, cityscapes_label_ids(classes)
        self.official = instance_evaluator()

    def match(
        self, image_id: int | str, truth: Segments, instances_file: str | None, found: Instances
    ) -> dict[str, Any]:
        """Match one frame's instances to its truth, and return what `per_class` needs of it."""
        from cityscapesscripts.evaluation.instance import Instance

        instance_ids = self._instance_ids(truth, instances_file)
        args = self.official.args
        instances: dict[str, list[Any]] = {name: [] for name in args.instLabels}
        for instance_id in np.unique(instance_ids):
            instance = Instance(instance_ids, instance_id)
            instances.get(self.official.id2label[instance.labelID].name, []).append(
                instance.toDict()
            )
        with tempfile.TemporaryDirectory() as folder:
            masks = {
                str(Path(folder, name)): dict(labelID=label_id, conf=score)
                for name, label_id, score in write_cityscapes_masks(
                    Path(folder), "frame", found, self.label_ids
                )
            }
            matched = self.official.assignGt2Preds(instances, instance_ids, masks, args)
        return dict(zip(("groundTruth", "prediction"), matched))

    def per_class(self, images: Sequence[dict[str, Any]]) -> np.ndarray:
        """Compute each class's AP over the frames, in percent."""
        args = self.official.args
        precision = self.official.evaluateMatches(dict(enumerate(images)), args)[0].mean(1)
        by_name = dict(zip(args.instLabels, 100 * precision))
        return np.array([by_name.get(name, np.nan) for name in self.classes.names])

    def _instance_ids(self, truth: Segments, instances_file: str | None) -> np.ndarray:
        if instances_file:
            with open_image(instances_file) as image:
                return np.asarray(image).astype(np.int32)
        label_ids = self.label_ids[truth.labels]
        numbered = self.classes.is_thing[truth.labels] & ~truth.crowd
        ids = np.where(numbered, 1000 * label_ids + np.arange(len(truth)), label_ids)
        return np.append(0, ids).take(truth.ids)

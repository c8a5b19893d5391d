"""Mask AP by pycocotools."""

import io
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from pycocotools import mask as rle
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval
from scipy.ndimage import find_objects

from mmkmax.errors import InputError
from mmkmax.evaluation.sources.predictions import Instances
from mmkmax.files.json_text import read_json
from mmkmax.structures import ClassList, Segments
from mmkmax.structures.classes import clean_name
from mmkmax.structures.json_values import as_flag, as_id

Annotation = dict[str, Any]

_MOST_DETECTIONS = 100  # of a class in an image, by COCO's rules


@dataclass
class _Image:
    image_id: int | str
    size: tuple[int, ...]
    instances_file: str | None
    truth: list[Annotation]
    detections: list[Annotation]


def _annotation(
    strip: np.ndarray, left: int, size: tuple[int, ...], label: int, **fields: Any
) -> Annotation:
    """Encode a mask that is empty but for the columns `strip`. `rle.encode` would read it all."""
    pixels = np.pad(strip.ravel("F"), 1)
    edges = np.flatnonzero(pixels[1:] != pixels[:-1]) + left * size[0]
    counts = np.trim_zeros(np.diff(edges, prepend=0, append=size[0] * size[1]), "b")
    encoded = rle.frPyObjects(dict(counts=counts.tolist(), size=list(size)), *size)
    return dict(segmentation=encoded, area=int(rle.area(encoded)), category_id=int(label), **fields)


def _things(truth: Segments, indices: np.ndarray) -> Iterator[Annotation]:
    boxes = find_objects(truth.ids, len(truth)) if len(indices) else []
    for index in indices:
        columns = boxes[index][1] if boxes[index] else slice(0, 0)
        strip, crowd = truth.ids[:, columns] == index + 1, int(truth.crowd[index])
        yield _annotation(strip, columns.start, truth.ids.shape, truth.labels[index], iscrowd=crowd)


def _detections(found: Instances) -> Iterator[Annotation]:
    """Encode those of the found instances that pycocotools would look at."""
    order = np.argsort(-found.scores, kind="stable")
    best = {
        index
        for label in set(found.labels)
        for index in order[found.labels[order] == label][:_MOST_DETECTIONS]
    }
    for index, (mask, label, score) in enumerate(zip(*found)):
        if index in best:
            left, _, width, _ = cv2.boundingRect(mask.view(np.uint8))
            strip = mask[:, left : left + width]
            yield _annotation(strip, left, mask.shape, label, score=float(score))


def _limit_notes(truth: Sequence[list[Annotation]]) -> list[str]:
    counts = [Counter(one["category_id"] for one in own if not one["iscrowd"]) for own in truth]
    excess = [sum(max(0, count - _MOST_DETECTIONS) for count in own.values()) for own in counts]
    if not any(excess):
        return []
    return [
        f"AP counts only {_MOST_DETECTIONS} instances of a class in an image. "
        f"{np.count_nonzero(excess):,} image(s) have more, so it must miss {sum(excess):,} of the "
        f"{sum(own.total() for own in counts):,} things. PQ has no such limit."
    ]


class CocoAP:
    """Computes mask AP by COCO's rules.

    The truth is the dataset's instance file if it has one, and otherwise its things.
    """

    def __init__(self, classes: ClassList) -> None:
        self.classes = classes
        self.notes: list[str] = []  # on the last figures of `per_class`
        self.matches: list[Any] = []  # behind those figures: pycocotools', by class and image

    def match(
        self, image_id: int | str, truth: Segments, instances_file: str | None, found: Instances
    ) -> _Image:
        """Encode one image's instances and its truth, as `per_class` needs them."""
        things = np.flatnonzero(self.classes.is_thing[truth.labels] & (instances_file is None))
        annotations = [*_things(truth, things)], [*_detections(found)]
        return _Image(image_id, truth.ids.shape, instances_file, *annotations)

    def per_class(self, images: Sequence[_Image]) -> np.ndarray:
        """Compute each class's AP over the images, in percent."""
        # Ties between scores go by image id in the official evaluation.
        images = sorted(images, key=lambda one: (isinstance(one.image_id, str), one.image_id))
        official = {
            file: self.read(file, [one.image_id for one in images if one.instances_file == file])
            for file in {one.instances_file for one in images if one.instances_file}
        }
        truth = [
            official[one.instances_file][one.image_id] if one.instances_file else one.truth
            for one in images
        ]
        self.notes = _limit_notes(truth)
        with redirect_stdout(io.StringIO()):
            detections = self._index(images, [one.detections for one in images])
            evaluation = COCOeval(self._index(images, truth), detections, "segm")
            evaluation.params.areaRng, evaluation.params.maxDets = [[0, 1e10]], [_MOST_DETECTIONS]
            evaluation.evaluate()
            evaluation.accumulate()
        self.matches = np.array(evaluation.evalImgs).reshape(-1, len(images)).tolist()
        precision = evaluation.eval["precision"].mean((0, 1, 3, 4))  # -1 where there is no truth
        return np.where(precision < 0, np.nan, 100 * precision)

    def _index(self, images: Sequence[_Image], annotations: Sequence[list[Annotation]]) -> COCO:
        flat = [dict(one, image_id=index) for index, own in enumerate(annotations) for one in own]
        index = COCO()
        index.dataset = dict(
            images=[dict(id=i, height=im.size[0], width=im.size[1]) for i, im in enumerate(images)],
            annotations=[dict(one, id=number) for number, one in enumerate(flat, 1)],
            categories=[dict(id=label) for label in range(len(self.classes))],
        )
        index.createIndex()
        return index

    def read(self, path: str, image_ids: Sequence[int | str]) -> dict[Any, list[Annotation]]:
        """Read a COCO instance file's annotations by image. It must have all of `image_ids`."""
        document = read_json(path)
        label_of = {name: label for label, name in enumerate(self.classes.names)}
        try:
            names = {as_id(one["id"]): clean_name(one["name"]) for one in document["categories"]}
            by_image: dict[Any, list[Annotation]] = {as_id(i["id"]): [] for i in document["images"]}
            for one in document["annotations"]:
                label = label_of[names[as_id(one["category_id"])]]
                annotation = dict(segmentation=one["segmentation"], area=0, category_id=label)
                annotation["iscrowd"] = int(as_flag(one.get("iscrowd") or 0))
                by_image[as_id(one["image_id"])].append(annotation)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path}: a field or category is missing or wrong: {error}") from None
        if missing := [image_id for image_id in image_ids if image_id not in by_image]:
            raise InputError(f"{path}: no image has the id {missing[0]!r}")
        return by_image

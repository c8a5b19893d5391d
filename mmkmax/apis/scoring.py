"""Scoring saved predictions."""

import logging
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import numpy as np
from mmengine.logging import print_log
from tqdm import tqdm

from mmkmax.errors import InputError, first_few
from mmkmax.evaluation.iou import add_iou, iou_statistics
from mmkmax.evaluation.panoptic_quality import add_panoptic_quality, panoptic_statistics
from mmkmax.evaluation.scores import Scores
from mmkmax.files.annotations import AnnotationFile, ImageRecord
from mmkmax.files.masks import read_segments
from mmkmax.files.names import locate
from mmkmax.structures import Segments
from mmkmax.structures.classes import clean_name


def score_predictions(
    gt_json: str | Path, gt_dir: str | Path, pred_json: str | Path, pred_dir: str | Path
) -> Scores:
    """PQ and mIoU of predictions in COCO panoptic format. Every labelled image needs one."""
    truth_file, prediction_file = AnnotationFile(gt_json), AnnotationFile(pred_json)
    for file in (truth_file, prediction_file):
        file.respell_ade20k()
    known = truth_file.classes()
    truths = truth_file.records(known)
    # Predictions may have classes that these labels lack, which are then simply wrong.
    classes = prediction_file.extend_classes(known)
    if extra := classes.names[len(known) :]:
        message = f"{pred_json} has {len(extra)} class(es) that {gt_json} lacks: {first_few(extra)}"
        print_log(message, "current", logging.WARNING)
    predictions = list(_paired(truths, prediction_file.records(classes), pred_json))
    if len({record.image_id for record in predictions}) < len(predictions):
        raise InputError(f"{pred_json}: one prediction fits the names of several images")

    void = len(classes)
    panoptic, semantic = np.zeros((4, void)), np.zeros((2, void))
    for pair in tqdm(list(zip(truths, predictions)), unit="image", disable=None):
        truth, predicted = _read(gt_dir, pair[0]), _read(pred_dir, pair[1])
        if truth.ids.shape != predicted.ids.shape:
            raise InputError(
                f"{Path(pred_dir, pair[1].mask_name)}: the size {predicted.ids.shape} is not "
                f"that of the ground truth, {truth.ids.shape}"
            )
        panoptic += panoptic_statistics(truth, predicted, void)
        semantic += iou_statistics(truth.semantic(void), predicted.semantic(void), void)
    scores = Scores(classes)
    add_panoptic_quality(scores, panoptic)
    add_iou(scores, semantic)
    return scores


def _read(folder: str | Path, record: ImageRecord) -> Segments:
    path = locate(str(folder), record.mask_name)
    return read_segments(path, record.segment_ids, record.labels, record.crowd)


def _paired(
    truths: list[ImageRecord], predictions: list[ImageRecord], source: str | Path
) -> Iterator[ImageRecord]:
    """By image name where both files have names, since `predict` cannot know the ids."""
    by_id = {record.image_id: record for record in predictions}
    by_stem: dict[str, list[ImageRecord]] = {}
    for record in predictions:
        by_stem.setdefault(_path(record).stem, []).append(record)
    for truth in truths:
        path, same_id = _path(truth), by_id.get(truth.image_id)
        found = by_stem.get(path.stem, []) if truth.image_name else []
        # `predict` may have started from a folder above or below the ground truth's.
        found = [one for one in found if _is_tail(_path(one).parent.parts, path.parent.parts)]
        found = [one for one in found if _path(one) == path] or found
        if same_id and same_id in found:
            found = [same_id]
        elif same_id and not found:
            # Under another name, an equal number is chance, but equal text is not.
            is_named = truth.image_name and same_id.image_name
            found = [] if is_named and isinstance(truth.image_id, int) else [same_id]
        if len(found) != 1:
            count = "several predictions" if found else "no prediction"
            raise InputError(f"{source}: {count} for {truth.image_name or truth.image_id}")
        yield found[0]


def _path(record: ImageRecord) -> PurePosixPath:
    # Cityscapes' official script gives its images a name that none has.
    name = clean_name(record.image_name or "").replace("_gtFine_leftImg8bit", "_leftImg8bit")
    return PurePosixPath(name)


def _is_tail(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    return all(one == other for one, other in zip(reversed(first), reversed(second)))

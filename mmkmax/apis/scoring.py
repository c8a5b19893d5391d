"""Scoring saved predictions."""

from pathlib import Path, PurePosixPath

import numpy as np
from tqdm import tqdm

from mmkmax.errors import InputError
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
    truth_file = AnnotationFile(gt_json)
    classes = truth_file.classes()
    truths = truth_file.records(classes)
    # Predictions may have classes that these labels lack, which are then simply wrong.
    prediction_file = AnnotationFile(pred_json)
    classes = prediction_file.extend_classes(classes)
    predictions = _paired(truths, prediction_file.records(classes), pred_json)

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
) -> list[ImageRecord]:
    """By image name if both files have the same ones, since `predict` cannot know the ids."""
    by_name = {_name(record): record for record in predictions if record.image_name}
    names = [_name(record) for record in truths]
    if len(set(names)) == len(names) and any(name in by_name for name in names):
        found = [by_name.get(name) for name in names]
    else:
        by_id = {record.image_id: record for record in predictions}
        found = [by_id.get(record.image_id) for record in truths]
    for truth, prediction in zip(truths, found):
        if prediction is None:
            raise InputError(f"{source}: no prediction for {truth.image_name or truth.image_id}")
    return [prediction for prediction in found if prediction]


def _name(record: ImageRecord) -> str:
    return clean_name(PurePosixPath(record.image_name or ""))

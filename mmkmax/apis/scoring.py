"""Scoring saved predictions."""

from pathlib import Path

from mmkmax.evaluation.metrics.scores import Scores
from mmkmax.evaluation.saved_scores import score_saved
from mmkmax.evaluation.sources.prediction_files import MaskFormat, open_saved
from mmkmax.files.class_map import ClassMapSpec

__all__ = ["MaskFormat", "score_predictions"]


def score_predictions(
    gt_json: str | Path | None,
    gt_dir: str | Path,
    pred_json: str | Path | None,
    pred_dir: str | Path,
    *,
    gt_format: MaskFormat | None = None,
    pred_format: MaskFormat | None = None,
    class_map: ClassMapSpec = None,
    unannotated: str | None = None,
    boundary: bool | float = False,
    explain: bool = False,
    images: str | Path | None = None,
) -> Scores:
    """Compute PQ and mIoU of predictions that are saved in COCO panoptic format.

    Every labelled image needs a prediction. A folder with no JSON file holds class masks, and gives
    mIoU alone.

    Args:
        gt_json: The ground truth's JSON file, or None for class masks.
        gt_dir: The folder of the ground truth's masks.
        pred_json: The predictions' JSON file, or None for class masks.
        pred_dir: The folder of the predictions' masks.
        gt_format: How to read the ground truth, if it is class masks.
        pred_format: How to read the predictions, if they are class masks.
        class_map: Renames, joins and ignores classes; a JSON file, or its entries.
        unannotated: "skip" the images for which `gt_json` has no annotation.
        boundary: Adds boundary PQ. A number is the boundary's width over the image's diagonal.
        explain: Adds confidence intervals, and the points lost to each kind of error.
        images: The folder of the photographs, for a report of the explanation.
    """
    truth = open_saved(gt_json, gt_dir, gt_format, unannotated)
    predictions = open_saved(pred_json, pred_dir, pred_format)
    return score_saved(truth, predictions, class_map, boundary, explain, images)

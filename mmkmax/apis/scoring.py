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
    """PQ and mIoU of predictions in COCO panoptic format. Every labelled image needs one.

    A folder with no JSON file holds class masks, read as its format says, and gives mIoU alone.

    Args:
        unannotated: "skip" the images for which `gt_json` has no annotation.
        class_map, boundary, explain: As for `KMaXMetric`.
        images: The folder of the photographs, for a report of the explanation.
    """
    truth = open_saved(gt_json, gt_dir, gt_format, unannotated)
    predictions = open_saved(pred_json, pred_dir, pred_format)
    return score_saved(truth, predictions, class_map, boundary, explain, images)

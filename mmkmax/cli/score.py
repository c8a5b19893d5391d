"""Compute PQ and mIoU from predictions saved in COCO panoptic format."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mmkmax.apis.scoring import score_predictions
from mmkmax.evaluation.scores import write_metrics
from mmkmax.files.writing import protect_input


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--gt-json", type=Path, required=True)
    parser.add_argument("--gt-dir", type=Path, required=True, help="the folder of its masks")
    parser.add_argument("--pred-json", type=Path, required=True)
    parser.add_argument("--pred-dir", type=Path, required=True, help="the folder of its masks")
    parser.add_argument("--out", type=Path, help="where to write the metrics, as JSON")
    parser.add_argument("--per-class", type=Path, help="where to write the table, as CSV")


def run(args: Namespace) -> None:
    for out in filter(None, (args.out, args.per_class)):
        protect_input(args.gt_json, out)
        protect_input(args.pred_json, out)
    scores = score_predictions(args.gt_json, args.gt_dir, args.pred_json, args.pred_dir)
    print(scores.table())
    if args.out:
        write_metrics(args.out, scores.summary)
    if args.per_class:
        scores.write_table(args.per_class)

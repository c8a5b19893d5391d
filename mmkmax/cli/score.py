"""Compute PQ and mIoU from predictions saved in COCO panoptic format, or as class masks.

A folder that is given without a JSON file holds class masks, and gives mIoU alone.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

from mmkmax.cli._scoring_options import HINT, add_scoring_options, scoring_options
from mmkmax.errors import InputError

if TYPE_CHECKING:
    from mmkmax.apis.scoring import MaskFormat


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--gt-json", type=Path)
    parser.add_argument("--gt-dir", type=Path, required=True, help="the folder of its masks")
    parser.add_argument("--pred-json", type=Path)
    parser.add_argument("--pred-dir", type=Path, required=True, help="the folder of its masks")
    parser.add_argument("--out", type=Path, help="where to write the metrics, as JSON")
    parser.add_argument("--per-class", type=Path, help="where to write the table, as CSV")
    parser.add_argument("--unannotated", choices=["skip"], help="for images that have no truth")
    add_scoring_options(parser)
    parser.add_argument("--images", type=Path, help="the photographs' folder, for the report")

    masks = parser.add_argument_group("class masks")
    masks.add_argument(
        "--classes",
        nargs="+",
        metavar="NAME",
        help="of the true masks' values, in order; or coco, cityscapes or ade20k",
    )
    masks.add_argument("--pred-classes", nargs="+", metavar="NAME", help="default: the truth's")
    masks.add_argument("--ignore-index", type=int, help="the value of void (default: 255)")
    masks.add_argument(
        "--reduce-zero-label",
        choices=["gt", "pred", "both"],
        help="the masks in which 0 is void and classes count from 1",
    )
    masks.add_argument(
        "--suffixes",
        nargs=2,
        default=("", ""),
        metavar=("MASK", "IMAGE"),
        help="how the names of true masks end, and those of their images",
    )


def _format(args: Namespace, side: str) -> MaskFormat:
    from mmkmax.apis.scoring import MaskFormat

    names = args.classes if side == "gt" else args.pred_classes
    # One value of void serves both sides, and is refused only if neither has masks.
    is_panoptic = getattr(args, f"{side}_json") and not (args.gt_json and args.pred_json)
    return MaskFormat(
        names[0] if names and len(names) == 1 else names,
        None if is_panoptic else args.ignore_index,
        args.reduce_zero_label in (side, "both"),
        tuple(args.suffixes) if side == "gt" else ("", ""),
    )


def run(args: Namespace) -> None:
    from mmkmax.apis.scoring import score_predictions
    from mmkmax.evaluation.metrics.scores import explanation_path, write_metrics
    from mmkmax.evaluation.report import report_path, write_report
    from mmkmax.files.writing import protect_input

    options = scoring_options(args)
    page = report_path(args.report, args.out.parent if args.out else Path())
    if args.images and not page:
        raise InputError("--images serves only the pictures of --report")
    explained = args.out and options["explain"] and explanation_path(args.out)
    inputs, outputs = (args.gt_json, args.pred_json, args.class_map), (args.out, args.per_class)
    for source, target in product(filter(None, inputs), filter(None, (*outputs, explained))):
        protect_input(source, target)
    scores = score_predictions(
        args.gt_json,
        args.gt_dir,
        args.pred_json,
        args.pred_dir,
        gt_format=_format(args, "gt"),
        pred_format=_format(args, "pred"),
        unannotated=args.unannotated,
        images=args.images,
        **options,
    )
    print(scores.text())
    if args.out:
        write_metrics(args.out, scores.summary)
        scores.write_explanation(args.out)
    if args.per_class:
        scores.write_table(args.per_class)
    if page:
        heading = f"Against {args.gt_json or args.gt_dir}"
        write_report(page, str(args.pred_json or args.pred_dir), {heading: scores})
        print(f"\nWrote {page}")
    elif not scores.explanation:
        print(f"\n{HINT}")

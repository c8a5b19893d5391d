"""Segment an image, a video or a folder of them.

Writes predictions.json and predictions/ in COCO panoptic format, and pictures/. An unreadable
file is reported, the rest are still processed, and the exit status is then 1. An .onnx file from
`export` may stand for the config and the checkpoint.
"""

import signal
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mmkmax.cli._options import (
    add_device,
    add_model,
    add_speed_options,
    speed_options,
    tested_config_of,
)


def add_arguments(parser: ArgumentParser) -> None:
    add_model(parser, then="input", help="an image, a video, or a folder to search")
    parser.add_argument("--out-dir", type=Path, required=True)
    parser.add_argument("--no-pictures", action="store_true", help="write only the masks and JSON")
    parser.add_argument(
        "--show-clusters",
        action="store_true",
        help="also draw each layer's pixel-cluster assignment, in clusters/",
    )
    add_device(parser)
    add_speed_options(parser, optimize=True)


def _check_clusters(args: Namespace, source: str) -> None:
    """Before a model is converted or compiled, which takes minutes."""
    from mmkmax.inference.combinations import Feature, check_combination, held

    asked = held({Feature.COMPILE: args.compile, Feature.RUNTIME: args.runtime != "torch"})
    check_combination(Feature.CLUSTERS | asked, source)


def run(args: Namespace) -> int:
    from mmkmax.inference.file_predictor import FilePredictor
    from mmkmax.inference.inferencer import KMaXInferencer

    cfg = tested_config_of(args)
    if args.show_clusters:
        _check_clusters(args, cfg.filename)
    inferencer = KMaXInferencer(cfg, args.checkpoint, args.device, **speed_options(args))
    predictor = FilePredictor(inferencer, args.out_dir, not args.no_pictures, args.show_clusters)
    # A job's time limit then ends the run as Ctrl-C does, with the JSON written.
    handler = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        errors = predictor.run(args.input)
    finally:
        signal.signal(signal.SIGTERM, handler)
    print(f"Wrote the results for {len(predictor.results.added)} image(s) in {args.out_dir}")
    if predictor.results.kept:
        print(f"Kept the results for {len(predictor.results.kept)} image(s) from earlier runs")
    if predictor.results.added and not predictor.segment_count:
        print(
            "warning: no segment was found in any image. The model may be too little trained, or "
            "the thresholds in `model.merger` too high; `mmkmax fit-thresholds` finds the best"
        )
    if errors:
        print(f"error: {len(errors)} file(s) could not be read", file=sys.stderr)
    return int(bool(errors))

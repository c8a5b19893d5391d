"""Segment an image, a video or a folder of them.

Writes predictions.json and predictions/ in COCO panoptic format, and pictures/. An unreadable
file is reported, the rest are still processed, and the exit status is then 1. An .onnx file from
`export` may stand for the config and the checkpoint.
"""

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
    parser.add_argument(
        "--write",
        nargs="+",
        action="extend",
        default=[],
        choices=["coco", "labelme", "yolo", "geojson", "masks", "csv"],
        help="also write instances.json, labelme/, yolo/, geojson/, masks/ whose values are "
        "classes, or segments.csv and counts.csv. Objects in a video are not tracked, so an id "
        "holds only within its frame",
    )
    parser.add_argument(
        "--pixel-size",
        type=float,
        metavar="LENGTH",
        help="a pixel's side in any unit, which the tables' lengths and areas then have",
    )
    parser.add_argument(
        "--no-pictures", dest="pictures", action="store_false", help="draw no overlays"
    )
    parser.add_argument(
        "--show-clusters",
        action="store_true",
        help="also draw each layer's pixel-cluster assignment, in clusters/",
    )
    add_device(parser)
    add_speed_options(parser, optimize=True)


def _check_clusters(args: Namespace, source: str) -> None:
    """Refuse `--show-clusters` with a graph now, since converting or compiling takes minutes."""
    from mmkmax.inference.combinations import Feature, check_combination, held

    asked = held({Feature.COMPILE: args.compile, Feature.RUNTIME: args.runtime != "torch"})
    check_combination(Feature.CLUSTERS | asked, source)


def run(args: Namespace) -> int:
    from mmkmax.files.signals import exiting_on_sigterm
    from mmkmax.inference.file_predictor import predict_files
    from mmkmax.inference.inferencer import KMaXInferencer
    from mmkmax.inference.writers import check_options

    check_options(args.write, args.pixel_size)
    cfg = tested_config_of(args)
    if args.show_clusters:
        _check_clusters(args, cfg.filename)
    inferencer = KMaXInferencer(cfg, args.checkpoint, args.device, **speed_options(args))
    names = "write", "pixel_size", "pictures", "show_clusters"
    options = {name: getattr(args, name) for name in names}
    with exiting_on_sigterm():  # so a job's time limit ends the run with every file finished
        done = predict_files(inferencer, args.input, args.out_dir, **options)
    print(f"Wrote the results for {done.written} image(s) in {args.out_dir}")
    for verb, count in (("Replaced", done.replaced), ("Kept", done.kept)):
        if count:
            print(f"{verb} the results for {count} image(s) from earlier runs")
    if done.written and not done.segments:
        print(
            "warning: no segment was found in any image. The model may be too little trained, or "
            "the thresholds in `model.merger` too high; `mmkmax fit-thresholds` finds the best"
        )
    if done.errors:
        print(f"error: {len(done.errors)} file(s) could not be read", file=sys.stderr)
    return int(bool(done.errors))

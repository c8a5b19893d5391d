"""Evaluate a checkpoint, and write metrics.json or the config's submission files."""

from argparse import ArgumentParser, Namespace

from mmkmax.apis.running import evaluate_model
from mmkmax.cli._options import (
    add_config,
    add_launcher,
    add_speed_options,
    config_of,
    speed_options,
)


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("checkpoint")
    parser.add_argument("--work-dir", help="for the results (default: work_dirs/CONFIG)")
    parser.add_argument("--show-dir", help="draw ground truth beside each prediction, here")
    add_speed_options(parser)
    add_launcher(parser)


def run(args: Namespace) -> None:
    evaluate_model(
        config_of(args),
        args.checkpoint,
        args.work_dir,
        show_dir=args.show_dir,
        **speed_options(args),
    )

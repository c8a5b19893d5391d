"""Evaluate a checkpoint, and write metrics.json or the config's submission files."""

from __future__ import annotations

import re
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from mmkmax.cli._options import (
    add_device,
    add_launcher,
    add_model,
    add_speed_options,
    speed_options,
    tested_config_of,
)
from mmkmax.cli._scoring_options import HINT, add_scoring_options, scoring_options
from mmkmax.errors import InputError

if TYPE_CHECKING:
    from mmengine.config import Config

_OF_OWN_SET = re.compile(r"data_root|test_evaluator|test_dataloader\.dataset\.(?!pipeline)")


def add_arguments(parser: ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("--work-dir", help="for the results (default: work_dirs/CONFIG)")
    parser.add_argument("--show-dir", help="draw ground truth beside each prediction, here")
    parser.add_argument(
        "--dataset",
        nargs="+",
        action="extend",
        default=[],
        metavar="CONFIG",
        help="score on these configs' test sets instead, each in a folder named after it",
    )
    parser.add_argument(
        "--split", choices=["train", "val", "test"], default="test", help="(default: test)"
    )
    add_scoring_options(parser)
    add_speed_options(parser)
    add_device(parser)
    add_launcher(parser)


def _datasets(args: Namespace, cfg: Config) -> list[str | Config]:
    """List the configs of `--dataset`. The options reach one only if it is the model's own."""
    from mmkmax.configuration.loading import is_same_config

    is_own = [is_same_config(one, cfg.filename) for one in args.dataset]
    for key in args.cfg_options or ():
        if is_own and not any(is_own) and _OF_OWN_SET.match(key):
            raise InputError(f"{key} would change a test set that --dataset replaces; set it there")
    return [cfg if own else one for one, own in zip(args.dataset, is_own)]


def run(args: Namespace) -> None:
    from mmengine.dist import is_main_process

    from mmkmax.apis.running import evaluate_model

    unread = "val_dataloader.dataset.pipeline" if args.split == "val" else "val_"
    cfg, options = tested_config_of(args, unread), scoring_options(args)
    metrics = evaluate_model(
        cfg,
        args.checkpoint,
        args.work_dir,
        show_dir=args.show_dir,
        datasets=_datasets(args, cfg),
        report=args.report,
        device=args.device,
        split=args.split,
        **options,
        **speed_options(args),
    )
    if metrics and not options["explain"] and is_main_process():
        print(HINT)

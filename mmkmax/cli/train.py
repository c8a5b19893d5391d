"""Train a model."""

import time
from argparse import ArgumentParser, Namespace

from mmkmax.cli._options import add_config, add_device, add_launcher, config_of


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--work-dir", help="for logs and checkpoints (default: work_dirs/CONFIG)")
    parser.add_argument(
        "--resume",
        nargs="?",
        const="auto",
        metavar="CHECKPOINT",
        help="continue from this checkpoint, or from the work folder's last",
    )
    parser.add_argument(
        "--minutes",
        type=float,
        metavar="M",
        help="fit the schedule to this much time, with start-up and validation",
    )
    parser.set_defaults(started=time.monotonic())  # before the slow imports
    parser.add_argument("--amp", action="store_true", help="train in mixed precision")
    parser.add_argument(
        "--auto-scale-lr", action="store_true", help="scale the rate with the total batch size"
    )
    add_device(parser)
    add_launcher(parser)


def run(args: Namespace) -> None:
    from mmkmax.apis.running import train_model

    resume = True if args.resume == "auto" else args.resume or False
    train_model(
        config_of(args),
        args.work_dir,
        resume=resume,
        amp=args.amp,
        auto_scale_lr=args.auto_scale_lr,
        minutes=args.minutes,
        started=args.started,
        device=args.device,
    )

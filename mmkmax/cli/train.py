"""Train a model."""

import time
from argparse import ArgumentParser, Namespace

from mmkmax.cli._options import add_config, add_device, add_launcher, config_of
from mmkmax.errors import InputError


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
    parser.add_argument(
        "--seeds",
        type=int,
        nargs="+",
        metavar="N",
        help="make a run for each, in WORK_DIR/seed_N, and continue any that has begun",
    )
    parser.set_defaults(started=time.monotonic())  # before the slow imports
    parser.add_argument("--amp", action="store_true", help="train in mixed precision")
    parser.add_argument(
        "--auto-scale-lr", action="store_true", help="scale the rate with the total batch size"
    )
    add_device(parser)
    add_launcher(parser)


def run(args: Namespace) -> None:
    from mmkmax.apis.running import train_model, train_seeds

    resume = True if args.resume == "auto" else args.resume or False
    options = {name: vars(args)[name] for name in ("amp", "auto_scale_lr", "minutes", "device")}
    if not args.seeds:
        train_model(config_of(args), args.work_dir, resume=resume, started=args.started, **options)
    elif isinstance(resume, str) or "randomness.seed" in (args.cfg_options or ()):
        raise InputError("--seeds gives each run its own seed and checkpoints, and takes no others")
    else:
        train_seeds(config_of(args), args.work_dir, args.seeds, args.started, **options)

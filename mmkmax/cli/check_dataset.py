"""Read all of a config's data, list every fault, and draw samples as the model will see them.

The exit status is 0 only if training and evaluation can read everything.
"""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mmkmax.cli._options import add_config, config_of


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--out-dir", type=Path, help="for the pictures (default: work_dirs/CONFIG/samples)"
    )
    parser.add_argument("--samples", type=int, default=8, help="how many to draw (default: 8)")


def run(args: Namespace) -> int:
    """Check the data and print what was found. Return 1 if there is a fault, and otherwise 0."""
    from mmkmax.checking.samples import draw_samples
    from mmkmax.checking.whole import DatasetCheck

    check = DatasetCheck(config_of(args))
    check.run()
    for name, table in check.tables.items():
        print(f"\n{name}\n{table}\n")
    for warning in check.warnings:
        print(f"warning: {warning}")
    for fault in check.faults:
        print(f"error: {fault}", file=sys.stderr)
    if check.faults:
        print(f"Found {len(check.faults)} fault(s).", file=sys.stderr)
        return 1
    folder = args.out_dir or Path("work_dirs", Path(check.cfg.filename).stem, "samples")
    drawn = draw_samples(check.cfg, check.train_dataset, folder, args.samples)
    print("Found no faults." + (f" Drew {drawn} training samples in {folder}" if drawn else ""))
    return 0

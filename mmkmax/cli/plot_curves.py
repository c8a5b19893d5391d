"""Plot a work folder's losses and validation scores."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mmkmax.visualization.plots import plot_curves


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("work_dir", type=Path)
    parser.add_argument("--out", type=Path, help="default: WORK_DIR/curves.png")


def run(args: Namespace) -> None:
    out = args.out or args.work_dir / "curves.png"
    plot_curves(args.work_dir, out)
    print(f"Wrote {out}")

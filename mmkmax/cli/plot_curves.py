"""Plot a work folder's losses and validation scores."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("work_dir", type=Path)
    parser.add_argument("--out", type=Path, help="default: WORK_DIR/curves.png")


def run(args: Namespace) -> None:
    from mmkmax.visualization.plots import plot_curves

    out = args.out or args.work_dir / "curves.png"
    plot_curves(args.work_dir, out)
    print(f"Wrote {out}")

"""Plot a work folder's losses and validation scores, or several folders' over each other.

A folder of `train --seeds` is drawn as its runs' mean, with a band from the least to the greatest.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("work_dir", type=Path, nargs="+")
    parser.add_argument("--out", type=Path, help="default: curves.png in the first WORK_DIR")


def run(args: Namespace) -> None:
    from mmkmax.files.checkpoints import runs_in
    from mmkmax.visualization.plots import plot_curves, plot_runs

    folders = args.work_dir
    out, is_plain = (
        args.out or folders[0] / "curves.png",
        len({x.name for x in folders}) == len(folders),
    )
    if [*map(runs_in, folders)] == [folders[:1]]:
        plot_curves(folders[0], out)
    else:
        plot_runs(
            {one.name if is_plain and one.name else str(one): runs_in(one) for one in folders}, out
        )
    print(f"Wrote {out}")

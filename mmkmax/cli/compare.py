"""Evaluate several models, ours and stock ones, on one dataset with the same metrics.

Classes are mapped by name. Writes comparison.md, comparison.csv and comparison.png.
--cfg-options changes the config that gives the test set, and no other.
"""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from mmkmax.cli._options import add_cfg_options, add_device
from mmkmax.configuration.loading import find_config
from mmkmax.errors import InputError
from mmkmax.files.tables import markdown_table
from mmkmax.files.writing import write_csv, write_text
from mmkmax.measuring.comparison import evaluate
from mmkmax.measuring.cost import own_process
from mmkmax.visualization.plots import plot_tradeoff

_COLUMNS = {  # heading: the result's key, and its unit
    "PQ": ("PQ", 1),
    "mIoU": ("mIoU", 1),
    "AP": ("AP", 1),
    "parameters, M": ("parameters", 1e6),
    "multiply-adds, G": ("multiply_adds", 1e9),
    "latency, ms": ("seconds", 1e-3),
    "peak memory, MB": ("peak_bytes", 1e6),
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--model",
        nargs=3,
        action="append",
        required=True,
        metavar=("NAME", "CONFIG", "CHECKPOINT"),
        help="give it once for each model; a stock config can be named as mmdet::folder/name.py",
    )
    parser.add_argument("--dataset", help="the config whose test set to use (default: the first)")
    add_cfg_options(parser)
    add_device(parser)
    parser.add_argument("--out-dir", type=Path, required=True)


def run(args: Namespace) -> None:
    data_config = args.dataset or args.model[0][1]
    configs = [find_config(config) for _, config, _ in args.model]
    if not any(find_config(data_config).samefile(config) for config in configs):
        for key in args.cfg_options or ():
            if not key.startswith("test_"):
                raise InputError(f"{data_config}: only its test set is used, not {key}")
    rows: list[list[Any]] = []
    for name, config, checkpoint in args.model:
        with own_process() as process:
            task = config, checkpoint, data_config, args.cfg_options, args.device
            result = process.submit(evaluate, *task).result()
        figures = [result.get(key, math.nan) / unit for key, unit in _COLUMNS.values()]
        rows.append([name, *figures, result["missing_classes"]])
        # After each model, so that a later failure loses nothing.
        table = [["model", *_COLUMNS, "classes missing"], *rows]
        write_csv(args.out_dir / "comparison.csv", table)
        write_text(args.out_dir / "comparison.md", markdown_table(table) + "\n")

    columns = dict(zip(["model", *_COLUMNS], zip(*rows)))
    metrics = {key: columns[key] for key in ("PQ", "mIoU")}
    plot_tradeoff(
        columns["model"], columns["latency, ms"], metrics, args.out_dir / "comparison.png"
    )
    print(markdown_table(table))

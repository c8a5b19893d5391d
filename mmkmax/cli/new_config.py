"""Write a short config for your own data.

With --data, a folder from import-dataset, it also fits the size, the queries and the schedule to
the data. --cfg-options overrule those choices. Several folders train one model, and their classes
are joined by name.
"""

from __future__ import annotations

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from mmkmax.cli._options import add_cfg_options, add_label_options, arguments_for

if TYPE_CHECKING:
    from mmkmax.files.depth import ValueRange


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--base", required=True, help="the config to inherit, by path or name")
    parser.add_argument(
        "--data", type=Path, nargs="+", help="one or more folders that import-dataset wrote"
    )
    parser.add_argument("--out", type=Path, required=True, help="the config file to write")
    parser.add_argument("--force", action="store_true", help="replace it even if it was edited")
    start = parser.add_mutually_exclusive_group()
    start.add_argument(
        "--from",
        dest="start_from",
        metavar="MODEL",
        help="start from this checkpoint or saved model of the same base; the classes that stay "
        "keep their weights",
    )
    start.add_argument(
        "--pretrained", action="store_true", help="the same, from the base's published checkpoint"
    )
    parser.add_argument(
        "--view",
        choices=["upright", "overhead"],
        help="overhead images, as from the air or a microscope, have no way up, so training also "
        "turns them (default: upright)",
    )
    parser.add_argument(
        "--backbone",
        metavar="NAME",
        help="a pretrained backbone of timm or transformers, in place of the base's",
    )
    parser.add_argument(
        "--size",
        nargs=2,
        type=int,
        metavar=("H", "W"),
        help="the input size, for our models and stock ones alike",
    )
    add_label_options(parser)
    parser.add_argument(
        "--class-map", metavar="FILE", help="a JSON file that renames, joins and ignores classes"
    )
    parser.add_argument(
        "--weights",
        nargs="+",
        type=float,
        metavar="W",
        help="each set's share of the training samples (default: the root of its size, and twice "
        "that if it is fully labelled)",
    )
    parser.add_argument(
        "--value-range",
        nargs="+",
        metavar="X",
        help="LOW HIGH: the 16-bit samples that become 0 and 255; or `own`, for each image's own",
    )
    parser.add_argument(
        "--bands",
        nargs=3,
        type=int,
        metavar=("R", "G", "B"),
        help="which of the images' bands to take, counted from 1 (default: as they were imported, "
        "or the first three)",
    )
    add_cfg_options(parser)

    files = parser.add_argument_group("in place of --data: COCO panoptic files, wherever they are")
    files.add_argument("--train-json", type=Path)
    files.add_argument("--val-json", type=Path)
    files.add_argument("--images", type=Path, help="the folder of images")
    files.add_argument("--masks", type=Path, help="the folder of panoptic PNGs")
    files.add_argument("--val-images", type=Path, help="if not in --images")
    files.add_argument("--val-masks", type=Path, help="if not in --masks")


def _value_range(words: list[str] | None) -> ValueRange | None:
    from mmkmax.files.depth import checked_range

    try:
        return words and checked_range([float(word) for word in words])  # type: ignore[return-value]
    except ValueError:
        return checked_range(" ".join(words or ()))


def run(args: Namespace) -> None:
    from mmkmax.apis.preparing import new_config

    args.value_range = _value_range(args.value_range) or None
    new_config(**arguments_for(new_config, args))
    print(f"Wrote {args.out}. Next: mmkmax check-dataset {shlex.quote(str(args.out))}")

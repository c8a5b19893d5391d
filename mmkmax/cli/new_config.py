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

from mmkmax.cli._options import add_cfg_options, add_label_options
from mmkmax.errors import InputError

if TYPE_CHECKING:
    from mmkmax.files.depth import ValueRange
    from mmkmax.fitting.joining import LabelledSource

_NEEDED_FILES = ("train_json", "val_json", "images", "masks")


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


def _sources(args: Namespace) -> list[LabelledSource]:
    from mmkmax.datasets.data_folder import Split
    from mmkmax.fitting.joining import LabelledSource

    given = [name for name in (*_NEEDED_FILES, "val_images", "val_masks") if vars(args)[name]]
    if args.data and not given:
        return LabelledSource.in_folders(args.data)
    if args.data or not {*_NEEDED_FILES} <= {*given}:
        raise InputError("give either --data, or --train-json, --val-json, --images and --masks")
    val = Split(args.val_json, args.val_images or args.images, args.val_masks or args.masks)
    splits = dict(train=Split(args.train_json, args.images, args.masks), val=val)
    return [LabelledSource("", splits, dict(exif="apply"))]


def _value_range(words: list[str] | None) -> ValueRange | None:
    from mmkmax.files.depth import checked_range

    try:
        return words and checked_range([float(word) for word in words])  # type: ignore[return-value]
    except ValueError:
        return checked_range(" ".join(words or ()))


def run(args: Namespace) -> None:
    from mmkmax.files.class_map import ClassMap
    from mmkmax.fitting.joining import JoinedSets
    from mmkmax.fitting.writer import write_joined_config
    from mmkmax.weights.published import PRETRAINED

    sources, options = _sources(args), args.cfg_options or {}
    if args.size and tuple(options.setdefault("size", tuple(args.size))) != tuple(args.size):
        raise InputError("--size and the option `size` disagree")
    if args.backbone and args.pretrained:
        raise InputError("the base's published checkpoint is for its own backbone, not --backbone")
    start_from = PRETRAINED if args.pretrained and "load_from" not in options else args.start_from
    names = "things", "stuff", "background", "unannotated", "exif", "bands"
    labels = {name: vars(args)[name] for name in names}
    labels["value_range"] = _value_range(args.value_range)
    data = JoinedSets(sources, labels, ClassMap.read(args.class_map), args.weights)
    choices = write_joined_config(
        args.base,
        data,
        args.out,
        options,
        fitted=bool(args.data),
        force=args.force,
        view=args.view,
        start_from=start_from,
        backbone=args.backbone,
    )
    if len(sources) > 1:
        print(f"What each set teaches:\n\n{data.table()}\n")
    splits = {name for source in sources for name in source.splits}
    for key, value, reason in choices:
        print(f"{key} = {value['type'] if key == 'model.head' else value}: {reason}")
    for warning in data.warnings:
        print(f"warning: {warning}")
    if "test" in splits:
        print("`mmkmax test` will use the test split")
    if "val" not in splits:
        print("warning: there is no validation split, so validation scores the training images")
    if (
        start_from
        and Path(start_from).resolve().parent == Path("work_dirs", args.out.stem).resolve()
    ):
        print(f"warning: training would replace {start_from}; choose another --out or --work-dir")
    print(f"Wrote {args.out}. Next: mmkmax check-dataset {shlex.quote(str(args.out))}")

"""Turn labels from a labelling tool into a folder that every other command reads.

Takes COCO polygons, run-length codes and panoptic files, LabelMe, ISAT, VIA, YOLO segmentation,
VOC, GeoJSON, and masks of classes or of objects. Shapes and objects are things and class masks are
stuff, unless you or the files say otherwise. The source is never altered.
"""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mmkmax.cli._options import add_label_options, arguments_for

_FORMATS = "coco-panoptic coco labelme isat via yolo voc geojson instances masks voc-boxes"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", type=Path, help="the exported folder, or one file of labels")
    parser.add_argument("--out", type=Path, required=True, help="the folder to write")
    add_label_options(parser)
    parser.add_argument(
        "--exhaustive",
        action="store_true",
        help="every object of the set's classes is labelled, so the other pixels are none of them, "
        "and may be any class of another set",
    )
    parser.add_argument(
        "--outline-boxes",
        action="store_true",
        help="give the boxes of COCO, YOLO or VOC model-labelled outlines, with SAM 2.1",
    )
    parser.add_argument(
        "--outliner",
        metavar="NAME",
        help="a larger SAM 2.1, on the Hub or in a folder; implies --outline-boxes",
    )
    parser.add_argument(
        "--ignore",
        nargs="+",
        default=[],
        metavar="NAME",
        help="classes, or values or #colours in masks, to leave unlabelled",
    )
    parser.add_argument(
        "--on-top",
        choices=["smaller", "later"],
        help="which of two overlapping shapes is seen (default: smaller, but ISAT has layers)",
    )
    parser.add_argument(
        "--crowds-are-objects",
        action="store_true",
        help="for tools that set `iscrowd` on every painted mask, as CVAT does",
    )
    parser.add_argument(
        "--val-share",
        type=float,
        metavar="X",
        help="for a source with no validation split (default: 0.2)",
    )
    parser.add_argument("--seed", type=int, help="of that split (default: 0)")
    parser.add_argument(
        "--bands",
        nargs=3,
        type=int,
        metavar=("R", "G", "B"),
        help="which of the images' bands to take, counted from 1 (default: the first three)",
    )
    parser.add_argument("--link", action="store_true", help="link to the images; do not copy them")

    layout = parser.add_argument_group("where the source is not recognised")
    layout.add_argument(
        "--format",
        choices=_FORMATS.split(),
        help="`instances` is for masks in which each value, or each file, is one object",
    )
    layout.add_argument("--images", type=Path, help="the folder of images")
    layout.add_argument("--masks", type=Path, help="the folder of masks, or its name in each split")
    layout.add_argument(
        "--attribute",
        nargs="+",
        default=[],
        metavar="KEY",
        help="what names the classes in VIA or GeoJSON",
    )
    names = layout.add_mutually_exclusive_group()
    names.add_argument("--legend", type=Path, help="a file that names the masks' values or colours")
    names.add_argument(
        "--classes",
        nargs="+",
        default=[],
        metavar="NAME",
        help="the names of 0, 1, 2 and so on, or the one class of objects that have no names",
    )


def run(args: Namespace) -> None:
    from mmkmax.apis.preparing import import_dataset

    import_dataset(**arguments_for(import_dataset, args))
    data = shlex.quote(str(args.out))
    print(f"Wrote {args.out}. Next: mmkmax new-config --base BASE --data {data} --out mine.py")

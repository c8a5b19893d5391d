"""Write a short config for your own data in COCO panoptic format."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mmkmax.cli._options import add_cfg_options
from mmkmax.configuration.writer import Split, write_config


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--base", required=True, help="the config to inherit, by path or name")
    parser.add_argument("--train-json", type=Path, required=True)
    parser.add_argument("--val-json", type=Path, required=True)
    parser.add_argument("--images", type=Path, required=True, help="the folder of images")
    parser.add_argument("--masks", type=Path, required=True, help="the folder of panoptic PNGs")
    parser.add_argument("--val-images", type=Path, help="if not in --images")
    parser.add_argument("--val-masks", type=Path, help="if not in --masks")
    parser.add_argument(
        "--exif",
        choices=["apply", "ignore"],
        default="apply",
        help="whether the masks were drawn on images turned by their EXIF orientation",
    )
    parser.add_argument("--out", type=Path, required=True, help="the config file to write")
    add_cfg_options(parser)


def run(args: Namespace) -> None:
    train = Split(args.train_json, args.images, args.masks)
    val = Split(args.val_json, args.val_images or args.images, args.val_masks or args.masks)
    write_config(args.base, train, val, args.out, args.exif, args.cfg_options)
    print(f"Wrote {args.out}")

"""Write the panoptic labels of a downloaded Cityscapes or ADE20K."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("dataset", choices=["cityscapes", "ade20k"])
    parser.add_argument(
        "root", type=Path, help="such as data/cityscapes or data/ADEChallengeData2016"
    )


def run(args: Namespace) -> None:
    from mmkmax.datasets.preparation import prepare_ade20k, prepare_cityscapes

    dict(cityscapes=prepare_cityscapes, ade20k=prepare_ade20k)[args.dataset](args.root)

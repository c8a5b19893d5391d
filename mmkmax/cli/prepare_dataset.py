"""Write the panoptic labels of a downloaded Cityscapes or ADE20K."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mmkmax.datasets.preparation import prepare_ade20k, prepare_cityscapes

_DATASETS = dict(cityscapes=prepare_cityscapes, ade20k=prepare_ade20k)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("dataset", choices=_DATASETS)
    parser.add_argument(
        "root", type=Path, help="such as data/cityscapes or data/ADEChallengeData2016"
    )


def run(args: Namespace) -> None:
    _DATASETS[args.dataset](args.root)

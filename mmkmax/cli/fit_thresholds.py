"""Find the merging thresholds that give the highest PQ, and say what the scores are worth.

The network runs once on each image. Nothing is changed: the result is printed, for your config.
"""

import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mmkmax.apis.models import load_model
from mmkmax.cli._options import add_config, add_device, config_of
from mmkmax.configuration.loading import require_panoptic_kmax
from mmkmax.configuration.pipelines import ArrayPipeline
from mmkmax.errors import InputError
from mmkmax.evaluation.borrowing import BorrowedDataset
from mmkmax.evaluation.labelled_sets import LabelledSet
from mmkmax.files.tables import markdown_table
from mmkmax.measuring.thresholds import ThresholdSearch


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("checkpoint", help='a file, or "pretrained"')
    parser.add_argument("--split", choices=["train", "val", "test"], default="val")
    parser.add_argument(
        "--images", type=int, default=200, help="at most so many, evenly spread (default: 200)"
    )
    add_device(parser)


def run(args: Namespace) -> None:
    cfg = config_of(args)
    require_panoptic_kmax(cfg)
    if args.images < 1 or not cfg.get(f"{args.split}_dataloader"):
        raise InputError(f"{cfg.filename}: there is no image of a {args.split} split to fit on")
    model, pipeline = load_model(cfg, args.checkpoint, args.device), ArrayPipeline(cfg)
    cfg.test_dataloader = cfg[f"{args.split}_dataloader"]
    dataset = BorrowedDataset(LabelledSet(cfg), pipeline)
    model.classes.check_dataset(dataset.labelled.metainfo)
    indices = range(0, len(dataset), -(-len(dataset) // args.images))
    with tempfile.TemporaryDirectory() as folder:
        search = ThresholdSearch(model, dataset, indices, Path(folder))
        reliability, changes = search.reliability(), search.fit()
        before, after = search.quality([{}, changes])

    print(markdown_table(reliability.rows()))
    print(f"A right segment outscores a wrong one in {reliability.ranking():.0f}% of pairs")
    print(f"\nPQ on {len(indices)} {args.split} image(s): {before:.1f} now, {after:.1f} fitted")
    if changes:
        print("--cfg-options", *(f"model.merger.{name}={value}" for name, value in changes.items()))
        print(
            f"warning: with these, the {args.split} split's score is optimistic; report another's"
        )

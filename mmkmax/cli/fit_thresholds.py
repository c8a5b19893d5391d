"""Find the merging thresholds that give the highest PQ, and say what the scores are worth.

The network runs once on each image. Nothing is changed: the result is printed, for your config.
"""

import math
import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mmkmax.cli._options import add_device, add_model, tested_config_of
from mmkmax.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("--split", choices=["train", "val", "test"], default="val")
    parser.add_argument(
        "--images", type=int, default=200, help="at most so many, evenly spread (default: 200)"
    )
    add_device(parser)


def run(args: Namespace) -> None:
    from mmkmax.apis.models import load_model
    from mmkmax.configuration.loading import require_panoptic_kmax
    from mmkmax.configuration.pipelines import ArrayPipeline
    from mmkmax.configuration.saved import require_data
    from mmkmax.evaluation.borrowing import BorrowedDataset
    from mmkmax.evaluation.sources.labelled_sets import LabelledSet
    from mmkmax.files.tables import markdown_table
    from mmkmax.measuring.thresholds import ThresholdSearch
    from mmkmax.structures.spacing import spaced_indices

    if args.images < 1:
        raise InputError(f"--images is {args.images}, not a number from 1 up")
    # Every split goes through the test pipeline.
    cfg = tested_config_of(
        args, "val_dataloader.dataset.pipeline" if args.split == "val" else "val_"
    )
    require_panoptic_kmax(cfg)
    require_data(cfg)
    if not cfg.get(f"{args.split}_dataloader"):
        raise InputError(f"{cfg.filename}: there is no image of a {args.split} split to fit on")
    model, pipeline = load_model(cfg, args.checkpoint, args.device), ArrayPipeline(cfg)
    cfg.test_dataloader = cfg[f"{args.split}_dataloader"]
    dataset = BorrowedDataset(LabelledSet(cfg), pipeline)
    model.classes.check_dataset(dataset.labelled.metainfo)
    indices = spaced_indices(len(dataset), args.images)
    with tempfile.TemporaryDirectory() as folder:
        search = ThresholdSearch(model, dataset, indices, Path(folder))
        reliability, changes = search.reliability(), search.fit()
        before, after = search.quality([{}, changes])

    print(markdown_table(reliability.rows()))
    if math.isnan(ranking := reliability.ranking()):
        print("The scores cannot be judged without both right and wrong segments")
    else:
        print(f"A right segment outscores a wrong one in {ranking:.0f}% of pairs")
    print(f"\nPQ on {len(indices)} {args.split} image(s): {before:.1f} now, {after:.1f} fitted")
    if changes:
        print("--cfg-options", *(f"model.merger.{name}={value}" for name, value in changes.items()))
        print(
            f"warning: with these, the {args.split} split's score is optimistic; "
            "report that of a split with other images"
        )

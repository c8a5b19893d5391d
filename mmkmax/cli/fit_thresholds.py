"""Find the merging thresholds that give the highest PQ, and say what the scores are worth.

It takes a kMaX-DeepLab, or an instance or panoptic model of MMDetection. Nothing is changed:
the result is printed, for your config.
"""

from argparse import ArgumentParser, Namespace

from mmkmax.cli._options import add_device, add_model, tested_config_of
from mmkmax.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("--split", choices=["train", "val", "test"], default="val")
    parser.add_argument(
        "--images", type=int, default=200, help="at most so many, evenly spread (default: 200)"
    )
    parser.add_argument(
        "--memory",
        type=float,
        default=2.0,
        metavar="GB",
        help="for the network's outputs; those that do not fit are computed again (default: 2)",
    )
    add_device(parser)


def run(args: Namespace) -> None:
    from mmkmax.configuration.loading import is_kmax, is_trained_on
    from mmkmax.configuration.splits import split_for_testing
    from mmkmax.evaluation.cross_dataset import CrossDataset
    from mmkmax.evaluation.sources.labelled_sets import LabelledSet
    from mmkmax.fitting.stock_thresholds import stock_search
    from mmkmax.fitting.thresholds import ThresholdSearch
    from mmkmax.inference.combinations import Feature, check_combination, features_of
    from mmkmax.inference.input_spec import InputSpec
    from mmkmax.inference.models import load_model
    from mmkmax.saved_model.config import require_data
    from mmkmax.structures.merging import WITHOUT_THINGS
    from mmkmax.structures.spacing import spaced_indices

    if args.images < 1:
        raise InputError(f"--images is {args.images}, not a number from 1 up")
    # Every split goes through the test pipeline.
    cfg = tested_config_of(
        args, "val_dataloader.dataset.pipeline" if args.split == "val" else "val_"
    )
    check_combination(Feature.MERGING | features_of(cfg), cfg.filename)
    require_data(cfg)
    if not cfg.get(f"{args.split}_dataloader"):
        raise InputError(f"{cfg.filename}: there is no image of a {args.split} split to fit on")
    split = "train" if is_trained_on(cfg, args.split) else args.split
    model, pipeline = load_model(cfg, args.checkpoint, args.device), InputSpec.of(cfg).pipeline
    kind = ThresholdSearch if is_kmax(cfg) else stock_search(model)
    if is_kmax(cfg) and model.merges_by_pixel():
        print(f"There is nothing to fit. {WITHOUT_THINGS}")
        return
    if args.split != "test":
        cfg.test_dataloader = dict(dataset=split_for_testing(cfg, args.split))
    dataset = CrossDataset(LabelledSet(cfg), pipeline)
    if is_kmax(cfg):  # a stock model's classes are matched by name
        model.classes.check_dataset(dataset.labelled.metainfo)
    if not dataset.labelled.is_panoptic:
        raise InputError(f"{cfg.filename}: its {split} split has no panoptic labels, so no PQ")
    indices = spaced_indices(len(dataset), args.images)
    search = kind(model, dataset, indices, 1e9 * args.memory)
    (before,) = search.quality([{}])
    if again := len(indices) - len(search.kept):
        print(f"Each round runs the network again on {again} image(s); --memory spares that")
    changes = search.fit()
    (after,) = search.quality([changes]) if changes else [before]

    if isinstance(search, ThresholdSearch):
        print(search.reliability().text(), end="\n\n")
    scored = f"{search.figure} on {len(indices)} {split} image(s)"
    print(f"{scored}: {before:.1f} now, {after:.1f} fitted")
    if split != args.split:
        print(f"warning: the {args.split} split is the training set, which the model has seen")
    if changes:
        print("--cfg-options", *(f"{search.prefix}{name}={one}" for name, one in changes.items()))
        print(
            f"warning: with these, the {split} split's score is optimistic; "
            "report that of a split with other images"
        )

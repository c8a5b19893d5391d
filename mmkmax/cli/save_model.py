"""Save a model to hand on: its weights, its settings and a card, with no code and no paths.

The card has the checkpoint's validation scores, if its run measured any at that step.
"""

from argparse import ArgumentParser, Namespace

from mmkmax.cli._options import add_model, tested_config_of


def add_arguments(parser: ArgumentParser) -> None:
    add_model(parser, then="folder", help="for model.safetensors, config.json and README.md")
    parser.add_argument(
        "--test", action="store_true", help="run the config's test set for the card's scores"
    )
    parser.add_argument("--metrics", metavar="FILE", help="take them from this metrics.json")
    parser.add_argument("--split", help="what --metrics was measured on, such as validation")


def run(args: Namespace) -> None:
    from mmkmax.apis.saving import save_model

    options = dict(test=args.test, metrics=args.metrics, split=args.split)
    scores = save_model(tested_config_of(args), args.checkpoint, args.folder, **options)
    if scores:
        print(f"Wrote {args.folder}, with scores on the {scores['split']} split")
    else:
        print(f"Wrote {args.folder}. Its card has no scores; --test or --metrics would give some")

"""Convert a checkpoint of the authors', from TensorFlow or from their PyTorch release."""

from argparse import ArgumentParser, Namespace

from mmkmax.cli._options import add_config, config_of


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "source", help="a TensorFlow prefix, folder or .tar.gz, or the release's .pth file"
    )
    parser.add_argument("target", help="the file to write")


def run(args: Namespace) -> None:
    from mmkmax.apis.conversion import convert_checkpoint

    convert_checkpoint(config_of(args), args.source, args.target)
    print(f"Wrote {args.target}")

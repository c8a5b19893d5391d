"""Export a checkpoint to ONNX, and check it under ONNX Runtime at two sizes."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mmkmax.apis.export import export_onnx
from mmkmax.apis.models import load_model
from mmkmax.cli._options import add_config, config_of
from mmkmax.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("checkpoint", help='a file, or "pretrained"')
    parser.add_argument("out", type=Path, help="the .onnx file to write")


def run(args: Namespace) -> None:
    if args.out.suffix != ".onnx":
        raise InputError(f"{args.out}: the output must be an .onnx file")
    errors = export_onnx(load_model(config_of(args), args.checkpoint, "cpu"), args.out)
    for (height, width), error in errors.items():
        print(f"At {width}×{height}, ONNX Runtime differs from PyTorch by {error:.1e}")
    print(f"Wrote {args.out}")

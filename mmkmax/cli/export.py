"""Export a checkpoint to ONNX, and check it under ONNX Runtime."""

from argparse import ArgumentParser, Namespace

from mmkmax.cli._options import add_model, add_no_pad, add_tta, tested_config_of, tta_of
from mmkmax.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    add_model(parser, then="out", help="the .onnx file to write")
    parser.add_argument(
        "--whole",
        action="store_true",
        help="from an image's bytes to its segments, with resizing and merging in the graph",
    )
    parser.add_argument(
        "--size", type=int, nargs=2, metavar=("H", "W"), help="of the input (default: any)"
    )
    parser.add_argument("--precision", choices=["fp32", "fp16"], default="fp32")
    add_no_pad(parser)
    add_tta(parser.add_argument_group("refused here; give these to `predict`, with the graph"))


def run(args: Namespace) -> None:
    from mmkmax.export.onnx_export import export_onnx
    from mmkmax.inference.models import load_model
    from mmkmax.inference.options import apply_input_options

    if args.out.suffix != ".onnx":
        raise InputError(f"{args.out}: the output must be an .onnx file")
    cfg = tested_config_of(args)
    apply_input_options(cfg, args.pad, tta_of(args))
    model = load_model(cfg, args.checkpoint, "cpu")
    errors = export_onnx(
        model, args.out, whole=args.whole, size=args.size, precision=args.precision
    )
    for (height, width), error in errors.items():
        print(f"On noise {height} high and {width} wide, it differs from PyTorch by {error:.1e}")
    print(f"Wrote {args.out}")

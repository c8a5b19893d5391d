"""Arguments that several commands share."""

from __future__ import annotations

import os
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mmkmax.errors import InputError

if TYPE_CHECKING:
    from argparse import _ActionsContainer

    from mmengine.config import Config


def add_cfg_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--cfg-options",
        nargs="+",
        action="extend",
        type=_key_and_value,
        metavar="KEY=VALUE",
        help='override settings, as in train_cfg.max_iters=100 or "a.0.size=(321,321)"',
    )


def _key_and_value(text: str) -> str:
    if "=" not in text:
        raise ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    return text


def add_config(parser: ArgumentParser) -> None:
    parser.add_argument("config", help="a config file, or the name of a shipped one")
    add_cfg_options(parser)


def add_model(parser: ArgumentParser, then: str | None = None, help: str | None = None) -> None:
    """A config and a checkpoint, or a saved model alone; and after them any path, named `then`."""
    parser.add_argument(
        "config",
        help="a config file or the name of a shipped one; or a saved model, as its folder or "
        "hf://OWNER/NAME, which needs no checkpoint",
    )
    text = 'a file, a saved model, or "pretrained"'
    # With `nargs="?"`, argparse would refuse an option between them. `settle` sorts them out.
    parser.add_argument("checkpoint", metavar="[checkpoint]", help=text).required = False
    if then:
        parser.add_argument(then, help=help).required = False
    parser.set_defaults(after_model=then)
    add_cfg_options(parser)


def _settle_model(parser: ArgumentParser, args: Namespace) -> None:
    if then := args.after_model:
        if (path := getattr(args, then)) is None:
            path, args.checkpoint = args.checkpoint, None
        if path is None:
            parser.error(f"the following arguments are required: {then}")
        setattr(args, then, Path(path))
    try:
        _check_model(args.config, args.checkpoint, then)
    except InputError as error:
        parser.error(str(error))


def _check_model(config: str, checkpoint: str | None, then: str | None) -> None:
    """With a word too few or too many, each of the others is taken for something else."""
    from mmkmax.configuration.loading import find_config
    from mmkmax.files.names import IMAGE_SUFFIXES, VIDEO_SUFFIXES
    from mmkmax.saved_model.folder import is_saved_model

    is_graph, is_predict = config.endswith(".onnx"), then == "input"
    is_media = Path(checkpoint or "").suffix.lower() in IMAGE_SUFFIXES | VIDEO_SUFFIXES
    if is_predict and checkpoint and (is_graph or is_media):
        raise InputError(
            f"{checkpoint} is no checkpoint for {config}, and there can be only one input; "
            "for several files, give their folder"
        )
    lacks_weights = checkpoint is None and not is_graph and not is_saved_model(config)
    if lacks_weights or (is_graph and not is_predict):
        find_config(config)  # it says what else this is
        rest = f", and then the {then}" if then else ""
        raise InputError(f"{config} is not a saved model, so a checkpoint must follow it{rest}")


def add_label_options(parser: ArgumentParser) -> None:
    """What users may say about their labels, when importing them or in a config."""
    for flag, kind in (("--things", "have instances"), ("--stuff", "have no instances")):
        text = f"classes that {kind}, whatever the files say"
        parser.add_argument(flag, nargs="+", default=[], metavar="NAME", help=text)
    parser.add_argument(
        "--background", metavar="NAME", help="a stuff class for all that the labels leave out"
    )
    parser.add_argument(
        "--unannotated",
        choices=["skip", "empty"],
        help="leave out an image that has no labels, or take it to have no objects",
    )
    parser.add_argument(
        "--exif",
        choices=["apply", "ignore"],
        help="whether the labels were drawn on images turned by their EXIF orientation "
        "(default: apply)",
    )


def add_launcher(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--launcher",
        choices=["none", "pytorch", "slurm", "mpi"],
        default="none",
        help="what started the processes of a distributed run",
    )
    parser.add_argument("--local-rank", "--local_rank", default="0", help="set by the launcher")


def add_no_pad(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--no-pad",
        dest="pad",
        action="store_false",
        help="pad images as little as can be, which is faster and changes the results",
    )


def add_speed_options(parser: ArgumentParser, optimize: bool = False) -> None:
    parser.add_argument(
        "--optimize",
        action=BooleanOptionalAction,
        default=optimize,
        help=f"fold batch norms and fuse layers (default: {'on' if optimize else 'off'})",
    )
    parser.add_argument(
        "--runtime",
        choices=["torch", "openvino", "onnx"],
        default="torch",
        help="openvino and onnx are for a CPU, and imply --optimize",
    )
    parser.add_argument(
        "--precision",
        choices=["fp32", "bf16", "fp16", "int8"],
        default="fp32",
        help="below fp32, implies --optimize; int8 needs --runtime openvino",
    )
    parser.add_argument(
        "--calibration",
        metavar="FOLDER",
        help="images like yours, which set int8's ranges (default: the config's training images)",
    )
    parser.add_argument(
        "--compile", action="store_true", help="use torch.compile; implies --optimize"
    )
    add_no_pad(parser)
    add_tta(parser)


def add_tta(parser: _ActionsContainer) -> None:
    parser.add_argument(
        "--tta",
        action="store_true",
        help="test-time augmentation: predict at three scales and mirrored, and take a vote",
    )
    parser.add_argument(
        "--tta-scales",
        type=float,
        nargs="+",
        metavar="S",
        help="implies --tta (default: 1 0.8 1.25)",
    )
    parser.add_argument(
        "--tta-flips",
        nargs="*",
        choices=["horizontal", "vertical"],
        help="implies --tta (default: those that the model trained with)",
    )


def tta_of(args: Namespace) -> dict[str, Any] | bool:
    given = dict(scales=args.tta_scales, flips=args.tta_flips)
    return {key: value for key, value in given.items() if value is not None} or args.tta


def speed_options(args: Namespace) -> dict[str, Any]:
    names = "optimize", "runtime", "precision", "calibration", "compile", "pad"
    return {name: getattr(args, name) for name in names} | dict(tta=tta_of(args))


def add_device(parser: ArgumentParser) -> None:
    parser.add_argument("--device", help="such as cpu or cuda:1 (default: a GPU if there is one)")


def settle(parser: ArgumentParser, args: Namespace) -> None:
    """Finish reading the arguments that need MMEngine or PyTorch."""
    from mmengine.config import DictAction

    from mmkmax.compat.devices import chosen_device

    if words := getattr(args, "cfg_options", None):
        args.cfg_options = None
        DictAction([], "cfg_options")(parser, args, words)
    if "after_model" in args:
        _settle_model(parser, args)
    if "device" in args:
        try:
            args.device = chosen_device(args.device, getattr(args, "runtime", "torch"))
        except InputError as error:
            parser.error(f"argument --device: {error}")


def arguments_for(function: Callable[..., Any], args: Namespace) -> dict[str, Any]:
    """Pick the arguments of a function that has a parameter for each of a command's flags."""
    return {name: getattr(args, name) for name in signature(function).parameters}


def config_of(args: Namespace) -> Config:
    from mmkmax.inference.models import model_config

    cfg = model_config(args.config, args.cfg_options)
    if "launcher" in args:
        cfg.launcher = args.launcher
        os.environ.setdefault("LOCAL_RANK", args.local_rank)
    return cfg


def tested_config_of(args: Namespace, unread: str = "val_") -> Config:
    """For a command that reads no key that starts with `unread`."""
    from mmkmax.configuration.resolving import warn_of_validation_options

    cfg = config_of(args)
    if cfg.get("test_dataloader"):
        warn_of_validation_options(args.cfg_options or (), unread)
    return cfg

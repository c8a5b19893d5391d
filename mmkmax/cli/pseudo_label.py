"""Turn a checkpoint's predictions on unlabelled images into a dataset, labelled by the model.

For a folder, each class gets the lowest threshold at which its segments are right often enough on
labelled images. What is less sure stays void.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Any

from mmkmax.cli._options import (
    add_device,
    add_launcher,
    add_model,
    add_speed_options,
    speed_options,
    tested_config_of,
)
from mmkmax.errors import InputError

if TYPE_CHECKING:
    from mmengine.config import Config

_PRECISION = 0.8


def add_arguments(parser: ArgumentParser) -> None:
    add_model(parser, then="images", help="the folder of unlabelled images")
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        help="a folder for `new-config --data`; or a new NAME.json, with masks in the folder NAME",
    )
    rule = parser.add_mutually_exclusive_group()
    rule.add_argument(
        "--min-precision",
        type=float,
        metavar="X",
        help="fit each class's threshold, so that this share of what it keeps is right "
        f"(default for a folder: {_PRECISION})",
    )
    rule.add_argument(
        "--min-score",
        type=float,
        metavar="X",
        help="fit nothing, and leave less certain segments void (default for a JSON file: 0)",
    )
    parser.add_argument(
        "--split", choices=["train", "val", "test"], help="the split to fit on (default: val)"
    )
    parser.add_argument("--link", action="store_true", help="link to the images; do not copy them")
    parser.add_argument("--work-dir", help="for the log (default: work_dirs/CONFIG)")
    add_speed_options(parser, optimize=True)
    add_device(parser)
    add_launcher(parser)


def _join_processes(cfg: Config) -> None:
    """Start the process group ahead of the runner, which then finds the processes joined."""
    from mmengine.dist import init_dist, is_distributed

    from mmkmax.compat.distributed import group_settings, start_cpu_process_group

    settings = group_settings(cfg.get("env_cfg", {}))
    start_cpu_process_group(cfg.launcher, settings["timeout"])
    if cfg.launcher != "none" and not is_distributed():
        init_dist(cfg.launcher, **settings)


def _precision(args: Namespace, is_folder: bool) -> float | None:
    """Give the precision to fit the thresholds for, or None if nothing is to be fitted."""
    precision = args.min_precision
    if precision is None and is_folder and args.min_score is None:
        precision = _PRECISION
    if precision is not None and not 0 < precision <= 1:
        raise InputError(f"--min-precision is {precision}, not above 0 and at most 1")
    if args.split and precision is None:
        raise InputError("--split is for fitting thresholds, which needs --min-precision here")
    if args.link and not is_folder:
        raise InputError("--link is for a folder as --out; a JSON file copies no image")
    return precision


def run(args: Namespace) -> None:
    from mmengine.dist import is_main_process

    from mmkmax.apis import pseudo_labelling as labelling
    from mmkmax.apis.running import evaluate_model
    from mmkmax.compat.devices import running_on
    from mmkmax.configuration.loading import work_dir_of
    from mmkmax.inference.combinations import Feature, check_combination, features_of
    from mmkmax.inference.input_spec import InputSpec
    from mmkmax.structures import resolve_classes

    is_folder, split = args.out.suffix != ".json", args.split or "val"
    precision = _precision(args, is_folder)
    labelling.check_out(args.out, args.images)
    cfg = tested_config_of(args, "val_dataloader.dataset.pipeline" if precision else "val_")
    check_combination(Feature.LABELLING | features_of(cfg), cfg.filename)
    reading, classes = InputSpec.of(cfg).reading, resolve_classes(cfg.model.classes)
    with running_on(args.device):
        _join_processes(cfg)
    labelling.check_images(args.images, reading)
    cfg.model.test_cfg = dict(panoptic_on=True)
    work_dir = work_dir_of(cfg, args.work_dir)

    def evaluate(own: Config, folder: str = "") -> dict[str, Any]:
        options = dict(speed_options(args), device=args.device)
        return evaluate_model(own, args.checkpoint, work_dir / folder, **options)

    thresholds = [labelling.Threshold(args.min_score or 0.0)] * len(classes)
    if precision:  # in a folder of its own, or its figures would replace those of `test`
        fit = labelling.fit_thresholds
        thresholds = fit(cfg, split, precision, lambda own: evaluate(own, "class_thresholds"))
    folder = labelling.data_folder(args.out, args.images, reading, args.link)
    with folder if is_folder else nullcontext(args.out) as path:
        labelling.write_labels(cfg, args.images, path, thresholds, evaluate)
        if not is_main_process():
            return
        print(labelling.summary(path, classes, thresholds))
    if precision:
        flattered = "precision" if split == "train" else "score of a model trained on these labels"
        print(f"warning: the thresholds are fitted on {split}, where the {flattered} is optimistic")
    after = f" Next: mmkmax new-config --base BASE --data LABELLED {quote(str(args.out))} --out NEW"
    print(f"Wrote {args.out}, which is model-labelled.{after if is_folder else ''}")

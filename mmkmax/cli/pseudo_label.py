"""Turn a checkpoint's predictions on unlabelled images into a dataset, labelled by the model."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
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


def add_arguments(parser: ArgumentParser) -> None:
    add_model(parser, then="images", help="the folder of unlabelled images")
    parser.add_argument(
        "--out", type=Path, required=True, help="a new NAME.json; masks go in the folder NAME"
    )
    parser.add_argument(
        "--min-score", type=float, default=0.0, help="leave less certain segments unlabelled"
    )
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


def _check_images(folder: Path, reading: dict[str, Any]) -> None:
    """Find every unreadable image now, rather than one of them hours into the run."""
    from mmengine.dist import all_gather_object, get_dist_info
    from tqdm import tqdm

    from mmkmax.files.images import read_image
    from mmkmax.files.names import list_images

    def fault(name: str) -> str | None:
        try:
            read_image(folder / name, **reading)
        except InputError as error:
            return str(error)
        return None

    rank, processes = get_dist_info()
    names = list_images(folder)[rank::processes]
    with ThreadPoolExecutor() as pool:
        found = tqdm(pool.map(fault, names), "checking", len(names), unit="image", disable=None)
        own = [one for one in found if one]
    if faults := [one for share in all_gather_object(own) for one in share]:
        raise InputError("\n".join([f"{len(faults)} image(s) cannot be read:", *faults]))


def run(args: Namespace) -> None:
    from mmkmax.apis.running import evaluate_model
    from mmkmax.compat.devices import running_on
    from mmkmax.inference.combinations import Feature, check_combination, features_of
    from mmkmax.inference.input_spec import InputSpec

    if args.out.suffix != ".json" or args.out.exists():
        raise InputError(f"{args.out}: --out must be a .json file that does not exist yet")
    if args.images.resolve().is_relative_to(args.out.resolve().with_suffix("")):
        raise InputError(f"{args.out}: its masks would go among the images; choose another name")
    if any(args.out.with_suffix("").glob("*")):
        raise InputError(f"{args.out.with_suffix('')}: the folder for the masks must be empty")
    cfg = tested_config_of(args)
    check_combination(Feature.MERGING | features_of(cfg), cfg.filename)
    spec = InputSpec.of(cfg)
    reading = spec.reading._asdict()
    with running_on(args.device):
        _join_processes(cfg)
    _check_images(args.images, reading)
    cfg.model.test_cfg = dict(panoptic_on=True)
    cfg.test_dataloader.dataset = dict(
        type="KMaXPanopticDataset",
        classes=cfg.model.classes,
        data_prefix=dict(img=str(args.images)),
        test_mode=True,
        pipeline=spec.loading + spec.steps,
        **reading,
    )
    cfg.test_evaluator = dict(
        type="CocoPanopticSubmission",
        out_dir=str(args.out.parent),
        name=args.out.stem,
        min_score=args.min_score,
    )
    evaluate_model(cfg, args.checkpoint, args.work_dir, device=args.device, **speed_options(args))

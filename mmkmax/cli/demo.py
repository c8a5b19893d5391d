"""Draw labelled scenes, train the small model on them, and test it. Needs no download."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mmkmax.cli._options import add_cfg_options
from mmkmax.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--work-dir", type=Path, default=Path("work_dirs/demo"))
    parser.add_argument("--steps", type=int, default=1000, help="of training (default: 1000)")
    parser.add_argument("--scenes", type=int, default=500, help="to train on (default: 500)")
    add_cfg_options(parser)


def _refuse_other_work(folder: Path) -> None:
    from mmkmax.datasets.scenes import CLASSES

    for path in (folder / name for name in ("config.py", "data/train.json", "data/val.json")):
        if path.exists() and not all(name.encode() in path.read_bytes() for name in CLASSES.names):
            raise InputError(f"{path}: the demo would overwrite this; choose another --work-dir")


def run(args: Namespace) -> None:
    from mmkmax.apis.running import evaluate_model, train_model
    from mmkmax.configuration.loading import load_config
    from mmkmax.datasets.data_folder import Split
    from mmkmax.datasets.scenes import write_scenes
    from mmkmax.fitting.writer import write_config
    from mmkmax.visualization.plots import plot_curves

    folder: Path = args.work_dir
    _refuse_other_work(folder)
    train = Split(*write_scenes(folder / "data", "train", max(1, args.scenes), seed=0))
    val = Split(*write_scenes(folder / "data", "val", max(1, args.scenes // 10), seed=1))
    options = {
        "train_cfg.max_iters": args.steps,
        "train_cfg.val_interval": max(1, args.steps // 4),
        "default_hooks.logger.interval": min(50, args.steps),
    }
    config = folder / "config.py"
    write_config("kmax-deeplab_small", train, val, config, options=options, force=True)

    cfg = load_config(config, args.cfg_options)
    checkpoint = train_model(cfg, folder / "training")
    metrics = evaluate_model(
        cfg, str(checkpoint), folder, show_dir=folder / "pictures", report=True
    )
    plot_curves(folder / "training", folder / "curves.png")
    print(
        f"\nOn held-out scenes: PQ {metrics['PQ']:.1f}, mIoU {metrics['mIoU']:.1f}\n"
        f"Metrics:    {folder / 'metrics.json'}\n"
        f"Report:     {folder / 'report.html'}\n"
        f"Pictures:   {folder / 'pictures'}\n"
        f"Curves:     {folder / 'curves.png'}\n"
        f"Config:     {config}\n"
        f"Checkpoint: {checkpoint}"
    )

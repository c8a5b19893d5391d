"""Training and testing a config."""

import hashlib
import logging
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mmengine.config import Config
from mmengine.logging import print_log
from mmengine.model import BaseModel

from mmkmax.compat.devices import chosen_device
from mmkmax.configuration.loading import load_config, work_dir_of
from mmkmax.configuration.splits import use_split
from mmkmax.engine.launching import build_runner, run_test
from mmkmax.engine.precision import with_amp
from mmkmax.engine.series import record_recipe
from mmkmax.engine.timed_loop import fit_to_minutes
from mmkmax.engine.work_folder import require_idle
from mmkmax.errors import InputError, writing_in
from mmkmax.evaluation.cross_dataset import DatasetsSpec
from mmkmax.evaluation.report import report_path, write_report
from mmkmax.evaluation.testing import CrossDatasetTest, OwnTest, metric_options
from mmkmax.files.checkpoints import TIME_KEY, is_finished, latest_checkpoint, seed_folder
from mmkmax.files.class_map import ClassMapSpec
from mmkmax.inference.calibration import Images
from mmkmax.inference.input_spec import TTA
from mmkmax.inference.optimization import optimized_if_asked
from mmkmax.inference.options import apply_input_options
from mmkmax.saved_model.config import checkpoint_of, require_data
from mmkmax.weights.checkpoints import read_weights


def _prepare(config: str | Path | Config, work_dir: str | Path | None) -> Config:
    cfg = load_config(config)
    cfg.work_dir = str(work_dir_of(cfg, work_dir))
    return cfg


def train_model(
    config: str | Path | Config,
    work_dir: str | Path | None = None,
    *,
    resume: bool | str | Path = False,
    amp: bool = False,
    auto_scale_lr: bool = False,
    minutes: float | None = None,
    started: float | None = None,
    device: str | None = None,
) -> Path | None:
    """Train a config's model, and return the last checkpoint.

    Args:
        config: A config, by path or name or as an object.
        work_dir: The folder for logs and checkpoints; by default the config's, or `work_dirs/NAME`.
        resume: A checkpoint, or True for the work folder's last, if it has one.
        amp: Train in mixed precision.
        auto_scale_lr: Scale the learning rate by the batch's size over the config's
            `auto_scale_lr.base_batch_size`.
        minutes: Stretch the schedule to end after this long. A resumed run keeps its budget.
        started: The `time.monotonic()` from which the run's time counts, if it is before the call.
        device: Such as "cpu" or "cuda:1"; by default a GPU, if there is one that works.
    """
    started = time.monotonic() if started is None else started
    cfg = _prepare(config, work_dir)
    require_data(cfg)
    device = chosen_device(device)
    if cfg.get("launcher", "none") == "none":  # or the runner asks, once it knows its rank
        require_idle(cfg.work_dir)
    if amp:
        cfg.optim_wrapper = with_amp(cfg.optim_wrapper, device)
    if auto_scale_lr:
        if "base_batch_size" not in cfg.get("auto_scale_lr", {}):
            raise InputError(f"{cfg.filename}: the config has no `auto_scale_lr.base_batch_size`")
        cfg.auto_scale_lr.enable = True
        # MMEngine does not count accumulation as part of the batch.
        cfg.auto_scale_lr.base_batch_size /= cfg.optim_wrapper.get("accumulative_counts", 1)
    if resume is True or (cfg.get("resume") and not resume and not cfg.get("load_from")):
        resume = latest_checkpoint(Path(cfg.work_dir)) or False
        cfg.resume = False
        if not resume:
            print_log(f"{cfg.work_dir} has no checkpoint; starting afresh", level=logging.WARNING)
    if resume:
        cfg.resume, cfg.load_from = True, str(resume)
    elif not cfg.get("resume") and latest_checkpoint(Path(cfg.work_dir)):
        message = f"{cfg.work_dir} holds a run, which this one will replace; --resume continues it"
        print_log(message, level=logging.WARNING)
    if minutes is None and cfg.get("resume") and cfg.get("load_from"):
        minutes = read_weights(cfg.load_from, cfg).get("meta", {}).get(TIME_KEY, {}).get("minutes")
    if minutes is not None:
        fit_to_minutes(cfg, minutes)
    waited = time.monotonic() - started
    with writing_in(cfg.work_dir):
        runner = build_runner(cfg, device)
        runner.started -= waited
        runner.train()
    return latest_checkpoint(Path(cfg.work_dir))


def train_seeds(
    config: str | Path | Config,
    work_dir: str | Path | None,
    seeds: Sequence[int],
    started: float,
    **options: Any,
) -> None:
    """Train a run for each seed, in `seed_N` of the work folder, and continue any that has begun.

    Args:
        config, work_dir, started, options: As for `train_model`. Each run is charged the same time
            for starting up.
        seeds: Each replaces the config's `randomness.seed`.
    """
    if len({*seeds}) < len(seeds) or not all(0 <= seed < 2**32 for seed in seeds):
        raise InputError("--seeds must differ from each other, and be from 0 to below 2³²")
    cfg, start_up = _prepare(config, work_dir), time.monotonic() - started
    if cfg.get("resume") and cfg.get("load_from"):
        raise InputError(f"{cfg.filename}: every seed would resume {cfg.load_from}, as one run")
    folder, cfg.resume = Path(cfg.work_dir), False
    settings = {key: one for key, one in options.items() if key != "device"}
    advice = "choose another --work-dir, or delete its seeds.json if the change does not matter"
    with writing_in(folder):
        runs = folder.glob("seed_*")
        record_recipe(folder / "seeds.json", runs, _fingerprint(cfg), settings, advice)
    for seed in seeds:
        own, started = load_config(cfg), time.monotonic() - start_up
        own.randomness = dict(own.get("randomness") or {}, seed=seed)
        finish_run(own, seed_folder(folder, seed), started=started, **options)


def _fingerprint(cfg: Config) -> str:
    """Hash a config, without what says where it runs."""
    recipe = load_config(cfg)
    recipe.work_dir = recipe.launcher = None
    return hashlib.sha256(recipe.pretty_text.encode()).hexdigest()


def finish_run(cfg: Config, work_dir: Path, **options: Any) -> Path | None:
    """Train whatever is left of a folder's run, and return its last checkpoint.

    Args:
        cfg, work_dir, options: As for `train_model`.
    """
    last = latest_checkpoint(work_dir)
    if last and is_finished(last):  # resuming a stock model would load all its batches again
        print_log(f"{work_dir} has finished training")
        return last
    return train_model(cfg, work_dir, resume=last or False, **options)


def evaluate_model(
    config: str | Path | Config,
    checkpoint: str | Path | None = None,
    work_dir: str | Path | None = None,
    *,
    show_dir: str | Path | None = None,
    precision: str = "fp32",
    compile: bool = False,
    optimize: bool = False,
    runtime: str = "torch",
    calibration: Images | None = None,
    pad: bool = True,
    tta: TTA = False,
    datasets: DatasetsSpec | None = None,
    class_map: ClassMapSpec = None,
    boundary: bool | float = False,
    explain: bool = False,
    report: bool | str | Path = False,
    device: str | None = None,
    split: str = "test",
) -> dict[str, Any]:
    """Run the test set, write `metrics.json` in the work folder, and return the metrics.

    Args:
        config: A config, by path or name or as an object, or a saved model.
        checkpoint: The weights, which a saved model does not need.
        work_dir: As for `train_model`.
        show_dir: Draw the ground truth beside each prediction, in this folder.
        precision, compile, runtime, calibration: As for `optimize_for_inference`.
        optimize: Run the model through that function, as any of its options does.
        pad, tta: As for `KMaXInferencer`. The paper's protocol pads, and does not augment.
        datasets: For cross-dataset evaluation, configs whose test sets take the place of this
            one's. Each has a folder `NAME` in the work folder, and keys `NAME/KEY`.
        class_map, boundary, explain: As for `KMaXMetric`.
        report: An HTML file to write, or True for the work folder's `report.html`.
        device: As for `train_model`, but the CPU by default for OpenVINO and ONNX Runtime.
        split: "train" or "val" scores that split of the config, as its test set would be scored.
            Without a `work_dir`, its files go to a folder of that name in the default one.
    """
    cfg = _prepare(config, work_dir)
    cfg.resume, cfg.load_from = False, str(checkpoint_of(cfg, checkpoint))
    if datasets and split != "test":
        raise InputError(
            "--split is for the config's own data, and --dataset for others' test sets"
        )
    use_split(cfg, split)
    if split != "test" and not work_dir:  # or its figures would replace the test set's
        cfg.work_dir = str(Path(cfg.work_dir, split))
    apply_input_options(cfg, pad, tta)
    page = report_path(report, Path(cfg.work_dir))
    options = metric_options(cfg, class_map, boundary, explain or page is not None)
    test = CrossDatasetTest(cfg, datasets, options) if datasets else OwnTest(cfg, options, split)
    if show_dir and datasets:
        raise InputError("--show-dir draws a config's own test set; with --dataset, use --report")
    if show_dir:
        hook = dict(type="PanopticVisualizationHook", test_out_dir=str(show_dir))
        cfg.default_hooks.visualization = hook

    def tune(model: BaseModel) -> BaseModel:
        model.cfg = cfg
        return optimized_if_asked(model, optimize, precision, compile, runtime, calibration)

    with writing_in(cfg.work_dir):
        runner = build_runner(cfg, chosen_device(device, runtime))
        metrics = test.run(runner, partial(run_test, runner, tune))
    if page and runner.rank == 0:
        write_report(page, str(checkpoint or cfg.filename), test.scores(runner))
        runner.logger.info(f"Wrote {page}")
    return metrics

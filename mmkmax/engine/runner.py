"""MMEngine's runner, with safe checkpoints and with several processes on a CPU too."""

import math
import os
import uuid
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from time import monotonic
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from mmengine.dist import master_only
from mmengine.hooks import CheckpointHook
from mmengine.model import MMDistributedDataParallel, is_model_wrapper
from mmengine.registry import RUNNERS
from mmengine.runner import BaseLoop, Runner, find_latest_checkpoint
from torch import nn

from mmkmax.compat import plain_ops
from mmkmax.compat.devices import default_device, hardware_name, running_on
from mmkmax.compat.distributed import group_settings, start_cpu_process_group
from mmkmax.compat.mmcv_ops import require_ops
from mmkmax.compat.sync_norms import synchronized
from mmkmax.configuration.pretrained import named_backbones, use_architectures, without_pretrained
from mmkmax.configuration.run_config import RunConfig
from mmkmax.datasets.checks.stock_folders import warn_of_stock_folders
from mmkmax.datasets.checks.wrappers import refuse_outer_pipelines
from mmkmax.engine import work_folder
from mmkmax.engine.compiling import compile_network
from mmkmax.engine.console import quieten
from mmkmax.engine.epochs import refuse_idle_schedulers, refuse_mixed_loop
from mmkmax.engine.eta import EtaHook
from mmkmax.engine.hooks import SafeCheckpointHook
from mmkmax.engine.memory_advice import memory_advice
from mmkmax.engine.own_checkpoints import (
    OWNER_KEY,
    checkpoint_folder,
    keep_own_checkpoints,
    owner_of,
)
from mmkmax.engine.precision import precision_of, without_amp
from mmkmax.engine.score_keys import check_save_best, score_keys
from mmkmax.engine.timed_loop import TimedTrainLoop
from mmkmax.errors import InputError, TrainingError
from mmkmax.files.checkpoints import FINISHED_KEY, TIME_KEY, latest_checkpoint
from mmkmax.files.writing import flush_to_disk, replacing
from mmkmax.models import KMaXDeepLab, KMaXModel, adopt
from mmkmax.models.backbones.pretrained import checked_pretrained
from mmkmax.saved_model.config import saved_weights
from mmkmax.weights.checkpoints import Purpose, checkpoint_meta, load_weights, read_weights
from mmkmax.weights.networks import recorded_architectures
from mmkmax.weights.trained_input import warn_of_other_input, warn_of_two_inputs

_RUNS_BY_SECOND: Counter[str] = Counter()


@RUNNERS.register_module()
class KMaXRunner(Runner):
    """Trains and tests any OpenMMLab config, not only ours. Its arguments are MMEngine's."""

    _purpose: Purpose = "inference"
    _class_names: Any = None  # the datasets'
    _load_from: str | None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self.started = monotonic()  # as if the run had never been interrupted
        self._read_early: dict[str, dict[str, Any]] = {}  # to build the model, by file name
        self.device = default_device()
        with running_on(self.device):
            super().__init__(*args, **kwargs)

    @property
    def seconds(self) -> float:
        """The time since the run began, without the time for which it was stopped."""
        return monotonic() - self.started

    @classmethod
    def from_cfg(cls, cfg: Any) -> Runner:
        return super().from_cfg(RunConfig.of(cfg))

    @property
    def _bare_model(self) -> Any:
        return self.model.module if is_model_wrapper(self.model) else self.model

    def setup_env(self, env_cfg: dict[str, Any]) -> None:
        settings = group_settings(env_cfg)
        start_cpu_process_group(self.launcher, settings["timeout"])
        if env_cfg.get("cudnn_benchmark") is False:  # MMEngine would keep an earlier run's
            torch.backends.cudnn.benchmark = False
        super().setup_env({**env_cfg, "dist_cfg": settings})
        # A run named as an earlier one of the same second would get that one's scope and log.
        _RUNS_BY_SECOND[self.timestamp] += 1
        if (count := _RUNS_BY_SECOND[self.timestamp]) > 1:
            self._timestamp += f"_{count}"

    def set_randomness(self, *args: Any, deterministic: bool = False, **kwargs: Any) -> None:
        if deterministic:  # cuBLAS reads this as it starts, and PyTorch raises without it
            os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
        super().set_randomness(*args, deterministic=deterministic, **kwargs)

    def build_model(self, model: nn.Module | dict[str, Any]) -> nn.Module:
        if isinstance(model, dict) and "classes" in model.get("module", ()):
            raise InputError("this `--tta` cannot join panoptic results; use `mmkmax test --tta`")
        if self._resume and not self._load_from:  # MMEngine's note may be of a copy's original
            last = latest_checkpoint(Path(self.work_dir)) or find_latest_checkpoint(self.work_dir)
            self._load_from = str(last) if last else None
        if isinstance(model, dict) and (loads := self._load_from):
            model = without_pretrained(model, self.default_scope and self.default_scope.scope_name)
            if any(named_backbones(model)):
                checkpoint = self._read_early[loads] = read_weights(loads, self.cfg)
                use_architectures(model, recorded_architectures(checkpoint))
        return adopt(super().build_model(model))

    def _maybe_compile(self, target: str) -> None:
        model, options = self._bare_model, self.cfg.get("compile")
        if not isinstance(model, KMaXModel):
            super()._maybe_compile(target)
        elif options or options == {}:
            compile_network(model, {} if options is True else options)

    def build_optim_wrapper(self, optim_wrapper: Any) -> Any:
        is_amp = isinstance(optim_wrapper, dict) and optim_wrapper.get("type") == "AmpOptimWrapper"
        if is_amp and self.device == "cpu":
            self.logger.warning("`AmpOptimWrapper` needs a GPU, so this run is in float32")
            optim_wrapper = without_amp(optim_wrapper)
        return super().build_optim_wrapper(optim_wrapper)

    def scale_lr(self, optim_wrapper: Any, auto_scale_lr: Any = None) -> None:
        """Scale the rates with the batch, and also `base_lr`, which MMEngine would log unscaled."""
        logged = getattr(optim_wrapper, "base_param_settings", None)
        before = logged and optim_wrapper.optimizer.param_groups[-1]["lr"]
        super().scale_lr(optim_wrapper, auto_scale_lr)
        if logged and before:
            logged["lr"] *= optim_wrapper.optimizer.param_groups[-1]["lr"] / before

    def build_logger(self, *args: Any, **kwargs: Any) -> Any:
        logger = super().build_logger(*args, **kwargs)
        quieten(logger)
        logger.info(f"The full log, with the environment and the config, is {logger.log_file}")
        return logger

    def wrap_model(self, model_wrapper_cfg: Any, model: nn.Module) -> nn.Module:
        if self.distributed and self.device == "cpu" and model_wrapper_cfg is None:
            if self.cfg.get("sync_bn"):
                self.logger.warning("`sync_bn` needs a GPU, so only `KMaXBN` is synchronised")
            # MMEngine would pass a GPU's number.
            unused = self.cfg.get("find_unused_parameters", False)
            return MMDistributedDataParallel(
                module=model, broadcast_buffers=False, find_unused_parameters=unused
            )
        with patch("mmengine.runner.runner.convert_sync_batchnorm", synchronized):
            return super().wrap_model(model_wrapper_cfg, model)

    def dump_config(self) -> None:
        if self.rank == 0 and not saved_weights(self.cfg):  # which has no config file
            work_folder.copy_config_if_idle(self.cfg, self._config_copy)

    @property
    def _config_copy(self) -> Path:
        return Path(self.work_dir, f"{Path(self.cfg.filename or self.timestamp).stem}.py")

    @property
    def _checkpoint_hooks(self) -> list[CheckpointHook]:
        return [hook for hook in self.hooks if isinstance(hook, CheckpointHook)]

    def register_hooks(self, *args: Any, **kwargs: Any) -> None:
        super().register_hooks(*args, **kwargs)
        self.register_hook(EtaHook())  # after the timer, and before the logger

    def build_visualizer(self, visualizer: Any = None) -> Any:
        if isinstance(visualizer, dict):  # a known name would reuse an earlier run's folder
            visualizer = dict(visualizer, name=f"visualizer-{uuid.uuid4().hex}")
        return super().build_visualizer(visualizer)

    def build_train_loop(self, loop: Any) -> Any:
        warn_of_stock_folders(self._train_dataloader)
        refuse_outer_pipelines(self._train_dataloader)
        refuse_mixed_loop(loop, self._train_dataloader)
        return self._with_checked_classes(super().build_train_loop(loop))

    def build_val_loop(self, loop: Any) -> Any:
        warn_of_stock_folders(self._val_dataloader)
        return self._with_checked_classes(super().build_val_loop(loop))

    def build_test_loop(self, loop: Any) -> Any:
        warn_of_stock_folders(self._test_dataloader)
        return self._with_checked_classes(super().build_test_loop(loop))

    def _with_checked_classes(self, loop: Any) -> Any:
        metainfo = getattr(loop.dataloader.dataset, "metainfo", {})
        self._class_names = metainfo.get("classes")
        if isinstance(self._bare_model, KMaXModel) and self._class_names:
            self._bare_model.dataset_meta = metainfo
        if isinstance(self._bare_model, KMaXDeepLab):
            self._bare_model.classes.check_dataset(metainfo)
        for metric in getattr(getattr(loop, "evaluator", None), "metrics", ()):
            if hasattr(metric, "check_dataset"):
                metric.check_dataset(loop.dataloader.dataset)
        return loop

    def train(self) -> nn.Module:
        self._purpose = "resuming" if self._resume else "fine-tuning"
        require_ops(self._bare_model, training=True)
        warn_of_two_inputs(self.cfg)
        with running_on(self.device), ExitStack() as stack:
            if self.rank == 0:
                folders = [checkpoint_folder(one, self.work_dir) for one in self._checkpoint_hooks]
                local = (folder for folder in folders if "://" not in folder)
                stack.enter_context(work_folder.training_alone(self.work_dir, *local))
                work_folder.copy_config(self.cfg, self._config_copy)  # a refused run's may be there
                work_folder.remove_unfinished_files(self.work_dir)
            try:
                return super().train()
            except torch.OutOfMemoryError as error:
                raise TrainingError(memory_advice(self.cfg)) from error

    def test(self) -> dict[str, Any]:
        require_ops(self._bare_model, training=False)
        self.logger.info(f"Testing on {self._hardware}")
        with running_on(self.device):
            return super().test()

    @property
    def _hardware(self) -> str:
        processes = f", in {self.world_size} processes" if self.distributed else ""
        return f"{self.device} ({hardware_name(self.device)}){processes}"

    def _announce_training(self) -> None:
        precision = precision_of(self.optim_wrapper, self.model, self.device)
        workers = getattr(self.train_dataloader, "num_workers", 0)
        self.logger.info(f"Training on {self._hardware}, in {precision}, with {workers} worker(s)")
        if plain_ops.is_slowed(self._bare_model, self.device, training=True):
            self.logger.warning(plain_ops.SLOWER)
        head = getattr(self._bare_model, "head", None)
        tunes = self.device != "cpu" and torch.backends.cudnn.benchmark
        if tunes and getattr(head, "has_varying_shapes", False):
            self.logger.warning(
                "This head's shapes change from step to step, and cuDNN will search its algorithms "
                "again for each; set `env_cfg.cudnn_benchmark=False`"
            )

    def _init_model_weights(self) -> None:
        if isinstance(self._bare_model, KMaXDeepLab):  # it checks for itself
            super()._init_model_weights()
        else:
            with checked_pretrained(getattr(self._bare_model, "backbone", self._bare_model)):
                super()._init_model_weights()

    def load_checkpoint(self, filename: str, *_: Any, **__: Any) -> dict[str, Any]:
        checkpoint = self._read_early.pop(filename, None) or read_weights(filename, self.cfg)
        if self._purpose == "resuming" and "optimizer" not in checkpoint:
            raise InputError(f"{filename}: it has no optimiser state to resume; use `load_from`")
        if self._purpose == "resuming":
            self._resume_clock(checkpoint["meta"].get(TIME_KEY), filename)
            for hook in self._checkpoint_hooks:
                keep_own_checkpoints(checkpoint, filename, hook, self.work_dir)
        self.call_hook("after_load_checkpoint", checkpoint=checkpoint)
        load_weights(self._bare_model, checkpoint, filename, self._purpose, self._class_names)
        if isinstance(model := self._bare_model, KMaXModel) and not self._class_names:
            model.dataset_meta = checkpoint.get("meta", {}).get("dataset_meta", {})
        if self._purpose == "inference":
            warn_of_other_input(self.cfg, checkpoint, filename)
        self._has_loaded = True
        self.logger.info(f"Loaded {filename}")
        return checkpoint

    def _resume_clock(self, record: Any, filename: str) -> None:
        self.started -= record["seconds"] if record else math.nan
        if isinstance(self._train_loop, TimedTrainLoop):
            if math.isnan(self.started):
                raise InputError(f"{filename}: it does not say how many of the minutes are spent")
            self._train_loop.resume(record)
        elif record and "minutes" in record:
            raise InputError(f"{filename}: resume it with `--minutes {record['minutes']:g}`")

    def call_hook(self, fn_name: str, **kwargs: Any) -> None:
        super().call_hook(fn_name, **kwargs)
        if fn_name == "before_run" and isinstance(self._train_loop, TimedTrainLoop):
            self._train_loop.prepare()
        if fn_name == "before_train":
            refuse_idle_schedulers(self)
            for hook in self._checkpoint_hooks:
                if hook.save_best and not isinstance(hook, SafeCheckpointHook):  # ours has checked
                    check_save_best(hook.save_best, score_keys(self))
            self._announce_training()
        if fn_name == "before_save_checkpoint":
            self._prepare_to_save(kwargs["checkpoint"])

    def _prepare_to_save(self, checkpoint: dict[str, Any]) -> None:
        for key, value in checkpoint["state_dict"].items():
            if not value.isfinite().all():
                raise TrainingError(f"{key} is not finite at step {self.iter + 1}; not saving it")
        # Plain values only, so that `torch.load` opens the file with no allow-list.
        hub = checkpoint["message_hub"]
        hub["log_scalars"] = {}
        hub["resumed_keys"] = dict.fromkeys(hub["runtime_info"], True)
        checkpoint["meta"].update(checkpoint_meta(self._bare_model))
        checkpoint["meta"][OWNER_KEY] = owner_of(self.work_dir)
        if isinstance(self._train_loop, BaseLoop):
            checkpoint["meta"][FINISHED_KEY] = checkpoint["meta"]["iter"] >= self.max_iters
        record = checkpoint["meta"][TIME_KEY] = dict(seconds=self.seconds)
        if isinstance(loop := self._train_loop, TimedTrainLoop):
            record.update(minutes=loop.minutes, progress=loop.progress)
        checkpoint.update(meta=_plain(checkpoint["meta"]), message_hub=_plain(hub))

    @master_only
    def save_checkpoint(self, out_dir: str, filename: str, *args: Any, **kwargs: Any) -> None:
        if "://" in out_dir:  # object stores replace a file in one step anyway
            super().save_checkpoint(out_dir, filename, *args, **kwargs)
            return
        with replacing(Path(out_dir, filename)) as temporary:
            super().save_checkpoint(str(temporary.parent), temporary.name, *args, **kwargs)
            flush_to_disk(temporary)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_plain, value))
    return value.tolist() if isinstance(value, np.generic | np.ndarray | torch.Tensor) else value

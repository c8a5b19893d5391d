"""Hooks that stop a diverged run, save checkpoints safely and draw predictions."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from inspect import signature
from itertools import chain, count
from pathlib import Path
from typing import Any
from unittest.mock import patch

import torch
from mmengine.dist import is_main_process, master_only
from mmengine.hooks import CheckpointHook, Hook
from mmengine.registry import HOOKS
from mmengine.runner import Runner

from mmkmax.engine.own_checkpoints import is_best_checkpoint
from mmkmax.engine.score_keys import check_save_best, score_keys
from mmkmax.errors import InputError, TrainingError
from mmkmax.files.images import read_image_of
from mmkmax.files.writing import protect_input


@HOOKS.register_module()
class FiniteLossHook(Hook):
    """Stops at a non-finite loss, before anything is saved."""

    priority = "VERY_HIGH"

    def after_train_iter(
        self, runner: Runner, batch_idx: int, data_batch: Any, outputs: Mapping[str, torch.Tensor]
    ) -> None:
        if outputs["loss"].isfinite():
            return
        losses = [f"{key} = {value:.3g}" for key, value in outputs.items() if not value.isfinite()]
        paths = [
            str(sample.get(key))
            for sample in data_batch["data_samples"]
            for key in ("img_path", "paste_path")
            if key in sample
        ]
        raise TrainingError(
            f"the loss is not finite at step {runner.iter + 1} ({', '.join(losses[:6])}), on the "
            f"images {', '.join(paths)}. Earlier checkpoints are untouched; try a lower rate"
        )


@HOOKS.register_module()
class SafeCheckpointHook(CheckpointHook):
    """Saves checkpoints as MMEngine's `CheckpointHook` does, and takes the same arguments.

    It removes an old checkpoint only once the new one is whole, where MMEngine's removes it first.
    It refuses a `save_best` that validation will not give before the first step.
    """

    _lacks_rule = False

    def _init_rule(self, rules: Sequence[str | None], key_indicators: Sequence[str]) -> None:
        try:
            super()._init_rule(rules, key_indicators)
        except ValueError:  # the key may be misspelt, which `before_train` can tell
            if self.save_best == ["auto"]:
                raise
            self.key_indicators, self._lacks_rule = key_indicators, True

    def before_train(self, runner: Runner) -> None:
        # MMEngine passes what it does not know to the first save.
        if unknown := self.args.keys() - signature(Runner.save_checkpoint).parameters.keys():
            raise InputError(f"the checkpoint hook has no setting `{min(unknown)}`")
        if self.save_best:
            check_save_best(self.save_best, score_keys(runner))
        if self._lacks_rule:
            raise InputError(f'`save_best` of {self.save_best} needs a `rule`, "greater" or "less"')
        super().before_train(runner)

    @contextmanager
    def _removing_afterwards(self) -> Iterator[None]:
        paths: list[str] = []
        with patch.object(self.file_backend, "remove", paths.append):
            yield
        for path in paths:
            self.file_backend.remove(path)

    def _save_checkpoint_with_step(self, *args: Any, **kwargs: Any) -> None:
        with self._removing_afterwards():
            super()._save_checkpoint_with_step(*args, **kwargs)

    def _save_best_checkpoint(self, runner: Runner, metrics: Mapping[str, Any]) -> None:
        if not self.save_best or not hasattr(self, "file_backend"):  # as in `runner.val()` alone
            return
        check_save_best(self.key_indicators, list(metrics))
        if is_main_process():
            self._set_earlier_bests_aside()
        with self._removing_afterwards():
            super()._save_best_checkpoint(runner, metrics)

    def _set_earlier_bests_aside(self) -> None:
        """Rename those of the runs that this one replaces, so that `best_*.pth` is this one's."""
        several = getattr(self, "best_ckpt_path_dict", {}).values()
        own = {Path(one).name for one in (getattr(self, "best_ckpt_path", None), *several) if one}
        for path in list(Path(self.out_dir).glob("best_*")):
            if path.name not in own and path.is_file() and is_best_checkpoint(path.name, self):
                names = (f"earlier_{number}_{path.name}" for number in count(2))
                paths = map(path.with_name, chain([f"earlier_{path.name}"], names))
                path.replace(next(one for one in paths if not one.exists()))


@HOOKS.register_module()
class PanopticVisualizationHook(Hook):
    """Draws ground truth beside the prediction, for the visualiser's back ends.

    Args:
        num_images: How many to draw, from the start of each validation.
        test_out_dir: Where to draw every test image.
        draw, show, wait_time: As for MMDetection's hook, whose `test.py` sets them.
    """

    def __init__(
        self,
        num_images: int = 4,
        test_out_dir: str | None = None,
        draw: bool = True,
        show: bool = False,
        wait_time: float = 0,
    ) -> None:
        self.num_images, self.test_out_dir = num_images * draw, test_out_dir if draw else None
        self.showing = dict(show=show and draw, wait_time=wait_time)

    @master_only
    def after_val_iter(
        self, runner: Runner, batch_idx: int, data_batch: Any, outputs: Sequence[Any]
    ) -> None:
        first = batch_idx * runner.val_dataloader.batch_size
        for index, sample in zip(range(first, self.num_images), outputs):
            runner.visualizer.add_datasample(
                f"val_{index}", read_image_of(sample), sample, step=runner.iter, **self.showing
            )

    def after_test_iter(
        self, runner: Runner, batch_idx: int, data_batch: Any, outputs: Sequence[Any]
    ) -> None:
        for sample in outputs if self.test_out_dir or self.showing["show"] else ():
            stem = sample.get("output_stem", Path(sample.img_path).stem)
            path = self.test_out_dir and str(Path(self.test_out_dir, f"{stem}.jpg"))
            protect_input(sample.img_path, path or "")
            image = read_image_of(sample)
            runner.visualizer.add_datasample(stem, image, sample, out_file=path, **self.showing)

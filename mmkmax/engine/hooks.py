"""Hooks."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import torch
from mmengine.dist import master_only
from mmengine.hooks import CheckpointHook, Hook
from mmengine.registry import HOOKS

from mmkmax.errors import TrainingError
from mmkmax.files.images import read_image
from mmkmax.files.writing import protect_input


@HOOKS.register_module()
class FiniteLossHook(Hook):
    """Stops at a non-finite loss, before anything is saved."""

    priority = "VERY_HIGH"

    def after_train_iter(
        self, runner: Any, batch_idx: int, data_batch: Any, outputs: Mapping[str, torch.Tensor]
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
    """Removes an old checkpoint only once the new one is whole; MMEngine's removes it first."""

    _default_greater_keys = (*CheckpointHook._default_greater_keys, "PQ", "SQ", "RQ", "AP")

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

    def _save_best_checkpoint(self, *args: Any, **kwargs: Any) -> None:
        with self._removing_afterwards():
            super()._save_best_checkpoint(*args, **kwargs)


@HOOKS.register_module()
class PanopticVisualizationHook(Hook):
    """Draws ground truth beside the prediction, for the visualiser's back ends.

    Args:
        num_images: How many to draw, from the start of each validation.
        test_out_dir: Where to draw every test image.
    """

    def __init__(self, num_images: int = 4, test_out_dir: str | None = None) -> None:
        self.num_images, self.test_out_dir = num_images, test_out_dir

    @master_only
    def after_val_iter(
        self, runner: Any, batch_idx: int, data_batch: Any, outputs: Sequence[Any]
    ) -> None:
        first = batch_idx * runner.val_dataloader.batch_size
        for index, sample in zip(range(first, self.num_images), outputs):
            runner.visualizer.add_datasample(
                f"val_{index}", _image(sample), sample, step=runner.iter
            )

    def after_test_iter(
        self, runner: Any, batch_idx: int, data_batch: Any, outputs: Sequence[Any]
    ) -> None:
        for sample in outputs if self.test_out_dir else ():
            stem = sample.get("output_stem", Path(sample.img_path).stem)
            path = Path(str(self.test_out_dir), f"{stem}.jpg")
            protect_input(sample.img_path, path)
            runner.visualizer.add_datasample(path.stem, _image(sample), sample, out_file=str(path))


def _image(sample: Any) -> Any:
    return read_image(sample.img_path, sample.get("exif", "apply"))

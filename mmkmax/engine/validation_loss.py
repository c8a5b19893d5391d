"""The training loss, measured on the validation set."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from mmengine.evaluator import BaseMetric
from mmengine.runner import ValLoop, autocast
from mmengine.structures import PixelData
from torch import Tensor

from mmkmax.errors import InputError
from mmkmax.models import KMaXDeepLab, KMaXModel
from mmkmax.predictors.records import View
from mmkmax.predictors.tiling import tile_views
from mmkmax.structures import Segments
from mmkmax.structures.resizing import nearest_window
from mmkmax.structures.sizes import Size

KEY = "val_loss"  # as MMEngine's `ValLoop` names it


class ValidationLoss(BaseMetric):
    """Stands among a validation's metrics, and gives the mean of the images' total losses.

    `ValLoop` can log losses that `val_step` returns, but only each process's own.

    Args:
        loop: The validation loop, whose runner has the model.
    """

    default_prefix = ""

    def __init__(self, loop: ValLoop) -> None:
        super().__init__("gpu")  # which means through the process group, on a CPU too
        self.loop = loop
        self.model: Any = getattr(loop.runner.model, "module", loop.runner.model)
        if not isinstance(self.model, KMaXModel):
            raise InputError(f"`val_cfg.loss` is for our models, not {type(self.model).__name__}")
        self._labels = "gt_segments" if isinstance(self.model, KMaXDeepLab) else "gt_sem_seg"
        self._truth(loop.dataloader.dataset[0]["data_samples"])  # refuses before any training

    def process(self, data_batch: Any, data_samples: Sequence[Any]) -> None:
        for pixels, sample in zip(data_batch["inputs"], data_batch["data_samples"]):
            view, truth = View.of(pixels, sample), self._truth(sample)
            parts = [((0, 0), view)]
            if "tiling" in sample:
                tiles = tile_views(view, *sample.tiling)
                parts = [((tile.source[0].start, tile.source[1].start), own) for tile, own in tiles]
            with _fixed_draws(self.model.is_thing.device):
                known = truth, sample.get("promise"), view.resized
                losses = [self._loss(own, *known, corner) for corner, own in parts]
            self.results.append(float(np.mean(losses)))

    def compute_metrics(self, results: list[float]) -> dict[str, float]:
        return {KEY: float(np.mean(results))}

    def evaluate(self, size: int) -> dict[str, float]:
        # MMEngine would log anything named a loss as its mean over the last validations.
        self.loop.runner.message_hub.log_scalars.pop(f"val/{KEY}", None)
        return super().evaluate(size)

    def _truth(self, sample: Any) -> Segments | np.ndarray:
        """The sample's labels, which a test pipeline leaves at the image's original size."""
        if self._labels not in sample:
            raise InputError(
                f"{sample.get('img_path')}: `val_cfg.loss` needs `{self._labels}`, which the "
                "validation pipeline does not give"
            )
        if self._labels == "gt_segments":
            return Segments.unpack(sample.gt_segments)
        return sample.gt_sem_seg.values()[0][0].cpu().numpy()

    def _loss(
        self, view: View, truth: Segments | np.ndarray, promise: Any, resized: Size, corner: Size
    ) -> float:
        """The total loss of a view, whose `corner` is in the image at its `resized` size."""
        inputs, (sample,) = self.model.normalized(view.batch())
        if isinstance(truth, Segments):
            seen = truth.with_ids(nearest_window(truth.ids, resized, corner, view.resized))
            segments = seen.keep(seen.areas() > 0).pack()
            sample.set_data(dict(gt_segments=segments.to(inputs.device)))
            sample.set_metainfo(dict(promise=promise))
        else:
            labels = self._padded(nearest_window(truth, resized, corner, view.resized), inputs)
            sample.set_data(dict(gt_sem_seg=PixelData(data=labels[None])))
        with autocast(enabled=self.loop.fp16):
            losses = self.model(inputs, [sample], mode="loss")
        return self.model.parse_losses(losses)[0].item()

    def _padded(self, labels: np.ndarray, inputs: Tensor) -> Tensor:
        """Semantic labels at the size of the network's input, with the head's value for void."""
        void = self.model.decode_head.ignore_index
        padded = np.full(inputs.shape[2:], void)
        padded[: labels.shape[0], : labels.shape[1]] = labels
        return torch.from_numpy(np.where(padded < 0, void, padded)).to(inputs.device)


@contextmanager
def _fixed_draws(device: torch.device) -> Iterator[None]:
    """Losses that sample pixels draw the same ones every time, and training's draws are kept."""
    cards = [] if device.type == "cpu" else [device]
    with torch.random.fork_rng(cards, device_type=device.type):
        torch.default_generator.manual_seed(0)
        if cards:
            torch.get_device_module(device).manual_seed(0)
        yield

"""From images to named segments."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import cv2
import numpy as np
import torch
from mmengine.config import Config
from mmengine.dataset import pseudo_collate
from mmengine.infer import BaseInferencer

from mmkmax.apis.models import load_model
from mmkmax.configuration.class_names import classes_of_model
from mmkmax.configuration.loading import is_kmax, is_panoptic_kmax, load_config, shipped_configs
from mmkmax.configuration.pipelines import ArrayPipeline, remove_padding
from mmkmax.configuration.saved import saved_weights
from mmkmax.deployment.calibration import Images
from mmkmax.deployment.optimization import optimized_if_asked
from mmkmax.deployment.semantic import add_segments
from mmkmax.deployment.understudy import Understudy
from mmkmax.errors import InputError
from mmkmax.files.background import read_ahead
from mmkmax.files.depth import to_bytes
from mmkmax.files.images import read_image, write_image
from mmkmax.files.names import list_images, output_stems
from mmkmax.files.video import is_video
from mmkmax.files.writing import protect_input
from mmkmax.structures import Segments
from mmkmax.visualization.visualizer import draw_prediction

Input = str | Path | np.ndarray


class KMaXInferencer(BaseInferencer):
    """Call it on a path, a folder, an array of BGR bytes, or a list of them.

    The result has `predictions` and `visualization`, each with an entry per image. A prediction
    has `img_path`; `segments`, each with `id`, `name`, `label`, `is_thing`, `score` and `area`;
    and `segment_ids`, a map of those ids in which 0 is void. Pictures need `return_vis` or
    `out_dir`. A semantic model gives one segment for each class.

    Args:
        model: A config, by path or name, or a saved model, which needs no `weights`. A config
            stored in a checkpoint is code, and is never run.
        weights: A checkpoint, or "pretrained" for the config's published one.
        precision, compile, runtime, calibration: As for `optimize_for_inference`.
        optimize: By default an optimised copy does the work, and follows any change to `model`.
            True makes `model` that copy, as each of the options above does. False makes none.
        pad: False pads only to the next sides of 32k + 1, and not to the config's size.
    """

    visualize_kwargs: ClassVar[set[str]] = {"return_vis", "out_dir", "show"}

    def __init__(
        self,
        model: str | Path | Config,
        weights: str | Path | None = None,
        device: str | None = None,
        show_progress: bool = False,
        *,
        precision: str = "fp32",
        compile: bool = False,
        optimize: bool | None = None,
        runtime: str = "torch",
        calibration: Images | None = None,
        pad: bool = True,
    ) -> None:
        cfg = load_config(model)
        if not is_kmax(cfg):
            raise InputError(f"{cfg.filename}: the model is not a kMaX-DeepLab")
        if weights is None and not saved_weights(cfg):
            warnings.warn("`weights` is None, so the model is untrained", stacklevel=2)
        if not pad:
            remove_padding(cfg)
        super().__init__(cfg, weights, device, "mmdet", show_progress)
        self._array_numbers = count()  # they name the pictures of inputs that have no path
        options = precision, compile, runtime, calibration
        self.model: Any = optimized_if_asked(self.model, optimize, *options)
        self._understudy = Understudy() if optimize is None else None

    @staticmethod
    def list_models(scope: str | None = None, patterns: str = ".*") -> list[str]:
        """The names of the shipped configs. `mmkmax models` lists those with published weights."""
        if scope not in (None, "mmkmax"):
            return BaseInferencer.list_models(scope, patterns)
        names = [name for name in shipped_configs() if re.match(patterns, name)]
        return [name for name in names if name.startswith("kmax")]

    def _init_model(self, cfg: Config, weights: str | None, device: str = "cpu") -> Any:
        model = load_model(cfg, weights, device)
        self.classes = classes_of_model(model)
        if is_panoptic_kmax(cfg):
            model.test_cfg.update(panoptic_on=True, semantic_on=False, instance_on=False)
        return model

    def preprocess(self, inputs: Any, batch_size: int = 1, **kwargs: Any) -> Iterator[Any]:
        return read_ahead(super().preprocess(inputs, batch_size, **kwargs))

    @torch.no_grad()
    def forward(self, inputs: dict[str, Any], **kwargs: Any) -> list[Any]:
        model = self._understudy.of(self.model) if self._understudy else self.model
        samples = model.test_step(inputs)
        for sample in samples:
            if "seg_logits" in sample:
                add_segments(sample)
        return samples

    def _init_pipeline(self, cfg: Config) -> Callable[[Input], dict[str, Any]]:
        self._array_pipeline = ArrayPipeline(cfg)
        return lambda one: self._array_pipeline(self.read(one), _path(one))

    def _init_collate(self, cfg: Config) -> Callable[..., Any]:
        return pseudo_collate  # MMEngine's look-up gives the same, with a warning

    def _init_visualizer(self, cfg: Config) -> None:
        return None

    def _inputs_to_list(self, inputs: Input | Sequence[Input]) -> list[Input]:
        if isinstance(inputs, list | tuple):
            return [one for group in inputs for one in self._inputs_to_list(group)]
        if isinstance(inputs, str | Path) and Path(inputs).is_dir():
            return [Path(inputs, name) for name in list_images(Path(inputs))]
        return [inputs]  # type: ignore[list-item]

    def read(self, source: Input) -> np.ndarray:
        """An input as (H, W, 3) BGR bytes."""
        exif, value_range = self._array_pipeline.exif, self._array_pipeline.value_range
        if isinstance(source, str | PathLike):
            if is_video(source):
                raise InputError(f"{source}: use `mmkmax predict` for a video, or pass its frames")
            return cv2.cvtColor(read_image(source, exif, value_range), cv2.COLOR_RGB2BGR)
        if not isinstance(source, np.ndarray):
            raise InputError(f"an input must be a path or an array, not {type(source).__name__}")
        is_usable = source.dtype == np.uint8 or (value_range and source.dtype.kind in "uif")
        if (
            not is_usable
            or not source.size
            or source.ndim < 2
            or source.shape[2:] not in ((), (3,))
        ):
            raise InputError(f"an image must be (H, W, 3) uint8, not {source.shape} {source.dtype}")
        return np.ascontiguousarray(to_bytes(source, value_range, "an array"))

    def visualize(
        self,
        inputs: list[Input],
        preds: list[Any],
        show: bool = False,
        return_vis: bool = False,
        out_dir: str | Path | None = None,
    ) -> list[np.ndarray]:
        """RGB overlays; in `out_dir/vis` they are named after the inputs."""
        pictures = []
        if show or return_vis or out_dir:
            names = [Path(_path(one) or f"{next(self._array_numbers):08}").name for one in inputs]
            for source, sample, stem in zip(inputs, preds, output_stems(names)):
                picture = draw_prediction(self.read(source)[..., ::-1], sample, self.classes)
                if out_dir:
                    target = Path(out_dir, "vis", f"{stem}.jpg")
                    protect_input(_path(source) or "", target)
                    write_image(target, picture)
                if show:
                    cv2.imshow("mmkmax", picture[..., ::-1])
                    cv2.waitKey()
                if return_vis:
                    pictures.append(picture)
        return pictures

    def postprocess(
        self, preds: list[Any], visualization: list[np.ndarray], return_datasample: bool = False
    ) -> dict[str, Any]:
        predictions = preds if return_datasample else [self._describe(one) for one in preds]
        return dict(predictions=predictions, visualization=visualization)

    def segments_of(self, sample: Any) -> Segments:
        """A data sample's result, in the order of its `pred_segments_info`."""
        values = sample.pred_panoptic_seg.sem_seg[0].cpu().numpy()
        return Segments.from_values(values, len(self.classes))

    def _describe(self, sample: Any) -> dict[str, Any]:
        ids = self.segments_of(sample).ids
        return dict(img_path=sample.img_path, segment_ids=ids, segments=[*self._named(sample)])

    def _named(self, sample: Any) -> Iterator[dict[str, Any]]:
        info = sample.pred_segments_info
        columns = info.labels.tolist(), info.scores.tolist(), info.areas.tolist()
        for number, (label, score, area) in enumerate(zip(*columns), 1):
            name, is_thing = self.classes[label][:2]
            yield dict(id=number, name=name, label=label, is_thing=is_thing, score=score, area=area)


def _path(source: Input) -> str | None:
    return None if isinstance(source, np.ndarray) else str(source)
